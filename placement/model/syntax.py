# SHIM
from pathlib import Path

import yaml

from forecasting.errors import in_file
from forecasting.files import yaml_text
from placement.errors import PlacementError


def parse_yaml(path: Path, text: str, *, typed: bool = False) -> object:
    with in_file(path, PlacementError):
        return yaml_text.parse_yaml(text, typed=typed)


def explain_yaml_error(path: Path, text: str, error: yaml.MarkedYAMLError) -> str:
    return f"{path}, {yaml_text.syntax_error(text, error)}"
