"""From config to typed values. Hydra passes on whatever was typed, so every value is checked here."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import is_dataclass
from typing import Any, TypeVar, cast

from hydra.core.hydra_config import HydraConfig
from hydra.utils import get_object
from omegaconf import DictConfig, OmegaConf
from pydantic import ConfigDict, TypeAdapter, ValidationError, validate_call

from pipelines.errors import CommandError
from pipelines.keys import no_such_key

T = TypeVar("T")


def plain(config: Any) -> Any:
    return (
        OmegaConf.to_container(config, resolve=True, throw_on_missing=True) if OmegaConf.is_config(config) else config
    )


def value(config: DictConfig, key: str, kind: Any) -> Any:
    """The value at a dotted key, as the type `kind`."""
    try:
        given = plain(OmegaConf.select(config, key, throw_on_missing=True))
        return TypeAdapter(kind, config=ConfigDict(coerce_numbers_to_str=True)).validate_python(given)
    except ValidationError as error:
        raise _refusal(key, error) from None


def build(config: DictConfig, key: str, **extra: Any) -> Any:
    """Call the `_target_` of a config group with the group's other keys."""
    arguments = plain(OmegaConf.select(config, key))
    return call(get_object(arguments.pop("_target_")), key, arguments, **extra)


def call(target: Callable[..., T], key: str, arguments: dict[str, Any], **extra: Any) -> T:
    """Call a function or dataclass with the checked `arguments`, found at `key`, and the program's own `extra`."""
    options = ConfigDict(arbitrary_types_allowed=True, coerce_numbers_to_str=True)
    try:
        if isinstance(target, type) and is_dataclass(target):
            checked = validate_call(config=options)(_arguments_of(target))(**arguments, **extra)
            return cast(T, target(**checked))
        return validate_call(config=options)(target)(**arguments, **extra)
    except ValidationError as error:
        raise _refusal(key, error, set(inspect.signature(target).parameters) - set(extra)) from None


def _arguments_of(kind: type) -> Callable[..., dict[str, Any]]:
    """A function that takes what the dataclass takes, so that the class's own errors reach the user unwrapped."""

    def collect(**arguments: Any) -> dict[str, Any]:
        return arguments

    collect.__signature__ = signature = inspect.signature(kind).replace(return_annotation=Any)  # type: ignore[attr-defined]
    collect.__annotations__ = {name: parameter.annotation for name, parameter in signature.parameters.items()}
    return collect


def choice(group: str) -> str:
    """The option chosen from a config group."""
    return str(HydraConfig.get().runtime.choices.get(group))


def overrides(hydra: Any) -> list[str]:
    """The command line as it was typed, from Hydra's own config."""
    return cast(list[str], OmegaConf.to_container(hydra.overrides.task))


def was_given(key: str) -> bool:
    """Whether the command line sets this key, or one below it."""
    keys = (override.lstrip("+~").partition("=")[0] for override in overrides(HydraConfig.get()))
    return any(given == key or given.startswith(f"{key}.") for given in keys)


def _refusal(key: str, error: ValidationError, known: Iterable[str] = ()) -> CommandError:
    fault = error.errors()[0]
    name = f"{key}.{fault['loc'][0]}" if fault["loc"] and isinstance(fault["loc"][0], str) else key
    if fault["type"] == "unexpected_keyword_argument":
        return CommandError(no_such_key(name, (f"{key}.{other}" for other in known)))
    return CommandError(f"{name}={fault['input']!r} is not allowed. {fault['msg']}.")
