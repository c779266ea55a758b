"""Let kernels hand a NamedTuple of arrays to their helpers as one pointer.

Numba would copy every field of every array in each call: hundreds of arguments for an annealer, which doubles the
time to compile and slows each call. A reference reads just like the tuple, and lives as long as the kernel's call.
"""

from typing import TYPE_CHECKING, Any, TypeVar

from numba import config
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

T = TypeVar("T")


class _Reference(types.Type):
    """Numba's type for a pointer to a NamedTuple."""

    def __init__(self, target: types.BaseNamedTuple) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        """The tuple's class name alone, which keeps the names of compiled functions short."""
        return self.target.instance_class.__name__, ()

    def field(self, name: str) -> tuple[int, types.Type]:
        """Return a field's position and type. A field that is itself a NamedTuple is read as a reference."""
        position = self.target.fields.index(name)
        kind = self.target[position]
        return position, _Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@register_model(_Reference)
class _Model(models.PrimitiveModel):
    """The LLVM form of a reference, which is one pointer."""

    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    """The typing of `reference.field`."""

    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> types.Type | None:
        """Return the type of a field, or None if the tuple has none of this name."""
        return kind.field(name)[1] if name in kind.target.fields else None


@lower_getattr_generic(_Reference)
def _read_field(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    """Emit the code for `reference.field`."""
    position, field = kind.field(name)
    address = cgutils.gep_inbounds(builder, pointer, 0, position)
    return address if isinstance(field, _Reference) else builder.load(address)


if TYPE_CHECKING or config.DISABLE_JIT:

    def reference(value: T) -> T:
        """Return the tuple itself, which is all that uncompiled code needs."""
        return value

else:

    @intrinsic
    def reference(typing, value):
        """Copy the tuple to the kernel's stack, and return a pointer to it."""

        def emit(context, builder, signature, arguments):
            return cgutils.alloca_once_value(builder, arguments[0])

        return _Reference(value)(value), emit
