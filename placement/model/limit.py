"""Upper limits: how one that is absent is stored, and the tolerance with which one is judged."""

from math import inf
from typing import Annotated

from pydantic import BeforeValidator, PlainSerializer

SLACK = 1e-6  # by which a share of capacity or a delay may pass its limit

# Where there is no limit, this is infinite in memory and null in a file.
Limit = Annotated[
    float,
    BeforeValidator(lambda value: inf if value is None else value),
    PlainSerializer(lambda value: None if value == inf else value),
]
