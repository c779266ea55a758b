"""Lets kernels hand a NamedTuple of arrays to their helpers as one pointer.

Numba would copy every field of every array in each call: hundreds of arguments for a search chain, which doubles the
time to compile and slows each call. A reference reads just like the tuple, and lives as long as the kernel's call.
"""

from typing import TYPE_CHECKING, Any, TypeVar

from numba import config
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

T = TypeVar("T")


class _Reference(types.Type):
    def __init__(self, target: types.BaseNamedTuple) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.target.instance_class.__name__, ()

    def field(self, name: str) -> tuple[int, types.Type]:
        position = self.target.fields.index(name)
        kind = self.target[position]
        return position, _Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@register_model(_Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> types.Type | None:
        return kind.field(name)[1] if name in kind.target.fields else None


@lower_getattr_generic(_Reference)
def _read_field(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    position, field = kind.field(name)
    address = cgutils.gep_inbounds(builder, pointer, 0, position)
    return address if isinstance(field, _Reference) else builder.load(address)


if TYPE_CHECKING or config.DISABLE_JIT:

    def reference(value: T) -> T:
        return value

else:

    @intrinsic
    def reference(typing, value):
        def emit(context, builder, signature, arguments):
            return cgutils.alloca_once_value(builder, arguments[0])

        return _Reference(value)(value), emit
