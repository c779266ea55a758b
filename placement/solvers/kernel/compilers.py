"""Change numba's compiler so that each kernel is optimised once, as a whole, and shares no code with another.

Left alone, numba makes machine code for every helper, and then links the helper's LLVM code into each caller and
optimises it again. But making machine code rewrites the LLVM code in place, in ways that hold only if no optimiser
follows. LLVM 22 leaves a "not negative" flag on a number that can be negative, for one, and the second optimisation
then deletes the test of its sign. Whether that happens depends on the processor.

This overrides private methods of numba's, which is why `pyproject.toml` caps the versions of numba and llvmlite.
"""

from typing import Any

from llvmlite import binding as llvm
from numba import config
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags


class _Library(JITCodeLibrary):
    """The LLVM code of one function, which notes the helpers below it and does not link them.

    Numba would copy each helper into every helper above it. Here only the kernel links them, callers first.
    """

    _final_module: Any

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.below: dict[JITCodeLibrary, None] = {}

    def add_linking_library(self, library: JITCodeLibrary) -> None:
        """Note a helper and all that it calls, after every helper that is noted already."""
        for needed in (library, *getattr(library, "below", ())):
            self.below.pop(needed, None)
            self.below[needed] = None

    def _optimize_functions(self, module: Any) -> None:
        """Optimise only enough to make the code small."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._pass_builder())

    def _pass_builder(self) -> Any:
        """Return an optimiser that unrolls no loops: that doubles the time to compile, and gains nothing here."""
        options = llvm.create_pipeline_tuning_options(speed_level=min(2, int(config.OPT)))
        options.loop_unrolling = False
        options.loop_vectorization = True
        return llvm.create_pass_builder(self._codegen._tm, options)


class _HelperLibrary(_Library):
    """A helper's library, which holds no machine code, and gives callers LLVM code that no code generator has seen."""

    def _optimize_final_module(self) -> None:
        """Leave the optimising to the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # makes the copy that callers link
        # Numba still writes to the helper's environment variable, so that alone is kept.
        variables = [str(item) for item in self._final_module.global_variables if item.name.startswith("_ZN08NumbaEnv")]
        self._final_module = llvm.parse_assembly("\n".join(variables))
        super()._finalize_final_module()


class _KernelLibrary(_Library):
    """A kernel's library, which keeps its helpers private, so that new and cached machine code are the same."""

    def finalize(self) -> None:
        """Link every helper once, and make machine code."""
        self._linking_libraries = list(self.below)
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = llvm.Linkage.internal
        builder = self._pass_builder()
        builder.getModulePassManager().run(self._final_module, builder)


class _Flags(Flags):
    """Compiler flags that are quick to hash and compare.

    Numba looks up each operator under the flags, whose own hash and comparison take a tenth of the compile time.
    """

    def __hash__(self) -> int:
        return hash((self.forceinline, bool(self.fastmath)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Flags) and (self._values == other._values or super().__eq__(other))


class _CompilerWithLibrary(Compiler):
    """Numba's compiler, with one of the libraries above in place of its own."""

    library_class: type[JITCodeLibrary]

    def compile_extra(self, function: Any) -> Any:
        """Compile a function into a new library of `library_class`."""
        self.state.flags = _Flags(self.state.flags)
        self.state.library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class HelperCompiler(_CompilerWithLibrary):
    """The compiler for functions that only kernels call."""

    library_class = _HelperLibrary


class KernelCompiler(_CompilerWithLibrary):
    """The compiler for functions that Python calls."""

    library_class = _KernelLibrary
