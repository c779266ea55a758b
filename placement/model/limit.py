"""An upper limit: infinite in memory and null in a file when there is none."""

from math import inf
from typing import Annotated

from pydantic import BeforeValidator, PlainSerializer

Limit = Annotated[
    float,
    BeforeValidator(lambda value: inf if value is None else value),
    PlainSerializer(lambda value: None if value == inf else value),
]
