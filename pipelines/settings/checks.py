"""Turn keys into typed values. A config holds whatever was typed, so every value is checked here."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields
from functools import cache
from pkgutil import resolve_name
from typing import Any, Generic, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError, validate_call

from pipelines.errors import CommandError
from pipelines.settings.keys import Keys, no_such_key

T = TypeVar("T")

_LENIENT = ConfigDict(arbitrary_types_allowed=True, coerce_numbers_to_str=True)


@dataclass(frozen=True, slots=True)
class Call(Generic[T]):
    """A function or class with checked arguments. The program gives the rest when the work starts."""

    target: Callable[..., T]
    arguments: Mapping[str, Any]

    def __call__(self, **rest: Any) -> T:
        """Call the target with the checked arguments and these."""
        return self.target(**{**self.arguments, **rest})


def value(keys: Keys, key: str, kind: Any) -> Any:
    """Return the value of a dotted key as the type `kind`, or raise a CommandError that names the key."""
    try:
        return _adapter(kind).validate_python(keys[key])
    except ValidationError as error:
        raise _refusal(key, error) from None


def fill(kind: type[T], keys: Keys, prefix: str = "", **ready: Any) -> T:
    """Make a dataclass of settings from the keys that have the names of its fields.

    Args:
        kind: The dataclass. Each field's type says what its key may hold.
        keys: The run's keys.
        prefix: What stands before each field's name in its key, as in "links.".
        **ready: The fields that come from no single key.
    """
    wanted = [field for field in fields(kind) if field.name not in ready]  # type: ignore[arg-type]
    from_keys = {field.name: value(keys, prefix + field.name, field.type) for field in wanted}
    return kind(**from_keys, **ready)


def section(keys: Keys, key: str, without: Collection[str] = ()) -> dict[str, Any]:
    """Return the keys directly below a key, by name, except for those in `without`."""
    return {name: item for name, item in value(keys, key, dict[str, Any]).items() if name not in without}


def build(keys: Keys, key: str, without: Collection[str] = ()) -> Any:
    """Return the object that a group's `_target_` makes from the group's keys, except for those in `without`."""
    return prepare(keys, key, without)()


def prepare(keys: Keys, key: str, without: Collection[str] = (), later: Collection[str] = ()) -> Call[Any]:
    """Return a group's `_target_` with the group's other keys as its checked arguments, ready to be called.

    Args:
        keys: The run's keys.
        key: The group.
        without: Keys of the group that are not for the target.
        later: Arguments that the program gives when it makes the call.
    """
    path = value(keys, f"{key}._target_", str)
    try:
        target = resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        raise CommandError(f"{key}._target_={path} cannot be imported ({error}). Correct it.") from None
    return checked(target, key, section(keys, key, ["_target_", *without]), later)


def checked(target: Callable[..., T], key: str, arguments: Mapping[str, Any], later: Collection[str] = ()) -> Call[T]:
    """Check arguments against the signature of a function or class, and return the call, ready to be made.

    Args:
        target: The function or class.
        key: Where the arguments were found, for the message that refuses one.
        arguments: The values, by parameter.
        later: Arguments that the program gives when it makes the call.
    """
    try:
        return Call(target, _validator(target, frozenset(later))(**arguments))
    except ValidationError as error:
        parameters = set(inspect.signature(target).parameters) - set(later)
        raise _refusal(key, error, parameters) from None


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    """Return pydantic's validator for a type."""
    return TypeAdapter(kind, config=_LENIENT)


@cache
def _validator(target: Callable[..., Any], later: frozenset[str]) -> Callable[..., dict[str, Any]]:
    """Return a function that takes the target's arguments, and gives them back converted to their types."""

    def collect(**arguments: Any) -> dict[str, Any]:
        return arguments

    parameters = inspect.signature(target, eval_str=True).parameters.values()
    taken = [item for item in parameters if item.name not in later]
    collect.__signature__ = inspect.Signature(taken)  # type: ignore[attr-defined]
    collect.__annotations__ = {item.name: item.annotation for item in taken if item.annotation is not item.empty}
    return validate_call(config=_LENIENT)(collect)


def _refusal(key: str, error: ValidationError, parameters: Collection[str] = ()) -> CommandError:
    """Return pydantic's first complaint as an error that names the key."""
    complaint = error.errors()[0]
    inner = complaint["loc"][0] if complaint["loc"] else None
    # For a union of types, the location names the type that was tried, and no key.
    is_key = isinstance(inner, str) and (parameters or error.title.startswith("dict["))
    name = f"{key}.{inner}" if is_key else key

    if complaint["type"] == "unexpected_keyword_argument":
        return CommandError(no_such_key(name, (f"{key}.{parameter}" for parameter in parameters)))
    if complaint["type"].startswith("missing"):
        return CommandError(f"{name} is needed. Add +{name}=... to the command.")
    return CommandError(f"{name}={complaint['input']!r} is not allowed. {complaint['msg']}.")
