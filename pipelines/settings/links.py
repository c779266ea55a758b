"""The history of the links, measured or generated, and what to do with its signals."""

from dataclasses import dataclass, fields
from inspect import signature
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt

from forecasting import Traffic, read_link_states
from pipelines.settings.checks import Call, checked, fill
from pipelines.settings.keys import Keys
from placement.reliability.changes import LinkChanges


@dataclass(frozen=True, slots=True)
class LinkSettings:
    path: Path | None
    read: Call[Traffic]  # takes the path
    changes: LinkChanges  # for a generated history
    changes_given: bool
    steps: NonNegativeInt
    window: PositiveInt
    use: Literal["auto", "price", "prune", "ignore"]
    max_entropy: NonNegativeFloat
    max_risk: NonNegativeFloat
    min_connectivity: Annotated[float, Field(ge=0, le=1)]
    degradation: Annotated[float, Field(gt=0, le=1)]


def read_links(keys: Keys) -> LinkSettings:
    reading = {name: keys[f"links.{name}"] for name in signature(read_link_states).parameters if name != "path"}
    drawing = {field.name: keys[f"links.{field.name}"] for field in fields(LinkChanges)}
    return fill(
        LinkSettings,
        keys,
        "links.",
        read=checked(read_link_states, "links", reading, later=["path"]),
        changes=checked(LinkChanges, "links", drawing)(),
        changes_given=any(keys.given(f"links.{name}") for name in ("steps", *drawing)),
    )
