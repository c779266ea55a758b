"""Compile or load kernels before a solver's clock starts."""

import gc
import logging
import pickle
import shutil
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numba

from placement.model.function import Function
from placement.model.network import Link, Network, Node, Server
from placement.model.problem import Problem
from placement.model.service import Demand, Service
from placement.solvers.kernel.jit import cache_folder

log = logging.getLogger(__name__)

# The smallest problem that calls every kernel with the types of a real one.
SAMPLE = Problem(
    Network((Node("a"), Node("b")), (Link("a", "b", 2.0),), (Server("a/0", "a", {"cpu": 2.0}),)),
    (Function("f", {"cpu": 1.0}),),
    (Service("s", ("f",), (Demand("d", "a", "b", 1.0),)),),
)


def compiles_once(name: str, *, seconds: int) -> Callable[[Callable[[], None]], Callable[[], None]]:
    """Decorate a function that calls some kernels, so that it runs once and announces a compilation.

    Args:
        name: What the log calls these kernels.
        seconds: About how long they take to compile.
    """

    def decorate(exercise: Callable[[], None]) -> Callable[[], None]:
        @cache
        def warm_up() -> None:
            marker = cache_folder() / f"{exercise.__module__}.{exercise.__name__}.ready"
            if not (marker.exists() or numba.config.DISABLE_JIT):
                log.info("Compiling %s. This takes about %d s, on the first run only.", name, seconds)
            _compile(name, exercise)
            if not numba.config.DISABLE_JIT:
                with suppress(OSError):
                    marker.touch()

        return warm_up

    return decorate


def _compile(name: str, exercise: Callable[[], None]) -> None:
    """Call the kernels for the first time, and start afresh if their cache is damaged."""
    collecting = gc.isenabled()
    gc.disable()  # The compiler makes millions of objects, and looking for dead ones takes a tenth of its time.
    try:
        exercise()
    except (EOFError, pickle.UnpicklingError):
        log.info("The cache of %s was damaged. Compiling again.", name)
        shutil.rmtree(cache_folder(), ignore_errors=True)
        exercise()
    except RuntimeError as error:
        # Ctrl-C while LLVM makes machine code is raised in the callback that hands the code over, and is lost.
        if str(error).startswith("no compiled object yet"):
            raise KeyboardInterrupt from error
        raise
    finally:
        if collecting:
            gc.enable()
