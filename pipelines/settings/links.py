"""Read the group `links`: the links' history, measured or generated, and what to do with its signals."""

from dataclasses import dataclass, fields
from inspect import signature
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt

from forecasting import Traffic, read_link_states
from pipelines.settings.checks import Call, checked, fill
from pipelines.settings.keys import Keys
from placement import LinkChanges


@dataclass(frozen=True, slots=True)
class LinkSettings:
    """Where the links' history comes from, and how a plan uses its signals."""

    path: Path | None
    read: Call[Traffic]  # takes the path
    changes: LinkChanges  # for a generated history
    changes_given: bool  # whether the user set any key of the generated history
    steps: NonNegativeInt
    window: PositiveInt
    use: Literal["auto", "price", "prune", "ignore"]
    max_entropy: NonNegativeFloat
    max_risk: NonNegativeFloat
    min_connectivity: Annotated[float, Field(ge=0, le=1)]
    degradation: Annotated[float, Field(gt=0, le=1)]


def read_links(keys: Keys) -> LinkSettings:
    """Return the checked settings of the group `links`."""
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
