"""Compile and cache kernels, and build the tables that they read."""

import hashlib
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np

from placement.solvers.kernel.compilers import HelperCompiler, KernelCompiler

# A numpy record array, and one of its rows. Kernels read fields as attributes, which numpy's types cannot express.
Table = Any
Record = Any
Array = Any

F = TypeVar("F", bound=Callable[..., Any])

# What a file holds if compiled code depends on it: compiled functions, the layout of a table, or a constant.
_SIGNS_OF_A_KERNEL = re.compile(
    rb"@(helper|inlined|kernel)|from numba|\btable(_of)?\(|^(OWN_END|FARTHEST) =", re.MULTILINE
)


def table(shape: int | tuple[int, ...], /, **fields: type) -> Table:
    """Return a table of zeros with these columns, each of type `int`, `float` or `bool`."""
    kinds = {int: np.int32, float: np.float64, bool: np.bool_}
    layout = np.dtype([(name, kinds[kind]) for name, kind in fields.items()], align=True)
    if numba.config.DISABLE_JIT:
        layout = np.dtype((_record_class(tuple(fields.items())), layout))
    return np.zeros(shape, layout)


@cache
def _record_class(fields: tuple[tuple[str, type], ...]) -> type:
    """Return a row type for uncompiled kernels, whose fields are attributes and whose integers do not overflow."""

    def attribute(name: str, kind: type) -> property:
        read = (lambda row: int(row[name])) if kind is int else (lambda row: row[name])
        return property(read, lambda row, value: row.__setitem__(name, value))

    return type("Record", (np.void,), {name: attribute(name, kind) for name, kind in fields})


def table_of(**columns: tuple[type, Array]) -> Table:
    """Return a table made from each column's type and values."""
    _, first_values = next(iter(columns.values()))
    filled = table(len(first_values), **{name: kind for name, (kind, _) in columns.items()})
    for name, (_, values) in columns.items():
        filled[name] = values
    return filled


def ranges(item: str, counts: list[int]) -> dict[str, tuple[type, Array]]:
    """Return the columns `first_ITEM` and `end_ITEM`, for owners of this many items each."""
    ends = np.cumsum(counts, dtype=int)
    return {f"first_{item}": (int, ends - counts), f"end_{item}": (int, ends)}


def helper(function: F, **options: object) -> F:
    """Compile a function that only kernels call.

    Kernels allocate nothing, so they run without numba's reference counting, which would otherwise cost an atomic
    operation for each array in each call. Leaving out the Python wrapper saves compile time.
    """
    if numba.config.DISABLE_JIT:
        return function
    options.setdefault("fastmath", False)  # Numba would let a helper inherit the setting of its first caller.
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": HelperCompiler}
    options["no_rewrites"] = True  # They speed up arithmetic on whole arrays, which kernels never do.
    compiled = numba.njit(function, _nrt=False, error_model="numpy", **options)
    template = compiled.get_call_template
    # Compile once for all whole numbers, and not again for each literal and width that callers pass.
    compiled.get_call_template = lambda args, keywords: template(tuple(map(_widened, args)), keywords)
    return compiled


def _widened(kind: numba.types.Type) -> numba.types.Type:
    """Return the one type that stands for all widths and literals of this type."""
    return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)


def inlined(function: F) -> F:
    """Compile a helper for inner loops, where copying its arguments would cost more than its work."""
    return helper(function, forceinline=True)


def vectorised(function: F) -> F:
    """Compile a helper whose sums may be added in any order, so that the processor can do several terms at once.

    Their last digits then depend on the processor. It must not meet inf or nan.
    """
    return helper(function, fastmath={"reassoc", "contract", "nsz", "nnan"})


def pasted(function: F) -> F:
    """Mark a helper to be pasted into its caller before compiling, which lets it return part of an array."""
    return helper(function, inline="always")


def kernel(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    if numba.config.DISABLE_JIT:
        return function
    options = {"nogil": True, "no_cfunc_wrapper": True, "pipeline_class": KernelCompiler}
    compiled = numba.njit(function, _nrt=False, error_model="numpy", **options)
    users_choice = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_folder())
    try:
        compiled.enable_caching()
    except RuntimeError:
        pass  # Nowhere to write: compile in each process.
    finally:
        numba.config.CACHE_DIR = users_choice
    return compiled


@cache
def cache_folder() -> Path:
    """Return the folder for compiled kernels, which is named after their sources and settings.

    Numba itself notices neither a change in another file nor a new flag.
    """
    settings = numba.__version__, bool(numba.config.BOUNDSCHECK), int(numba.config.OPT), Path(__file__).parent
    digest = hashlib.sha256(repr(settings).encode())
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        source = path.read_bytes()
        if _SIGNS_OF_A_KERNEL.search(source):
            digest.update(source)
    root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(root, "vnfcast", digest.hexdigest()[:16])
