"""XML text as elements without namespaces. Entities are never expanded or fetched."""

from collections import Counter
from io import StringIO
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from placement.model.text import MAX_DEPTH
from placement.networks.draft import require_size
from placement.reading.names import tidy
from placement.reading.source import Source


def parse_xml(source: Source) -> Element:
    """The root element."""
    text = source.text.lstrip()
    depth = 0
    seen: Counter[str] = Counter()
    try:
        for event, element in iterparse(StringIO(text), ("start", "end")):
            element.tag = element.tag.rpartition("}")[2]
            depth += 1 if event == "start" else -1
            seen[element.tag] += event == "start"
            require_size(source, seen["node"], seen["edge"] + seen["link"])
            if depth > MAX_DEPTH:
                raise source.error(None, f"is nested deeper than the limit of {MAX_DEPTH} levels. Check the file.")
    except DefusedXmlException:
        raise source.error(None, "declares XML entities, which are not read. Remove the DOCTYPE.") from None
    except ParseError as error:
        line = error.position[0] + source.text.count("\n") - text.count("\n")
        raise source.error(f"line {line}", f"not valid XML ({str(error).partition(':')[0]}). Correct it.") from None
    return element


def text_at(element: Element, path: str) -> str:
    return tidy(element.findtext(path) or "")
