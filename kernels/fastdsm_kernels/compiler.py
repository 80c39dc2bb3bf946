"""Numba's compiler, without the work that it would do twice or in vain on the kernels.

Numba optimises every function and makes machine code of it, and then again as a part of each
caller, all the way up. The parts of a kernel are never called from Python, so here they stay as
LLVM code until the kernel itself is linked, optimised and assembled, once. That more than halves
the time of the first run.
"""

from __future__ import annotations

from typing import Any

from llvmlite import binding
from numba import _dynfunc
from numba.core import codegen, compiler

# Passes for features that no kernel uses
_UNUSED = {
    "with_lifting",
    "inline_closure_likes",
    "make_function_op_code_to_jit_function",
    "find_literally",
    "literal_unroll",
    "LiteralPropagation",
    "inline_overloads",
    "inline_inlinables",
}


class _Part(codegen.JITCodeLibrary):
    """A function's own LLVM code, and a list of what it calls."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:  # One huge function would be slow to compile and to run.
            if not (function.is_declaration or "alwaysinline" in function.attributes):
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def finalize(self) -> None:
        self._finalized = True


class _Whole(codegen.JITCodeLibrary):
    def finalize(self) -> None:
        libraries = self._linking_libraries
        for library in libraries:  # The list grows, callers before callees.
            if isinstance(library, _Part):
                libraries += library._linking_libraries
        # Linking drops what nothing calls yet, so each comes after the last of its callers.
        libraries[:] = reversed(dict.fromkeys(reversed(libraries)))
        super().finalize()

    def _optimize_final_module(self) -> None:
        """Leave out Numba's first round, which prunes reference counts. Kernels have none."""
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = (
                    "internal"  # which lets LLVM drop the arguments that are not used
                )
        options = binding.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization = True
        options.loop_unrolling = False  # Sweeps are short, and unrolled they are slower.
        builder = binding.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class KernelCompiler(compiler.Compiler):
    library: type = _Whole

    def define_pipelines(self) -> list[Any]:
        state = self.state
        state.library = self.library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        pipeline.passes = [entry for entry in pipeline.passes if entry[0].name() not in _UNUSED]
        pipeline.finalize()
        return [pipeline]


class PartCompiler(KernelCompiler):
    library = _Part

    def define_pipelines(self) -> list[Any]:
        self.state.targetctx.get_executable = (
            _uncallable  # The context is this function's own copy.
        )
        return super().define_pipelines()


def _uncallable(library: Any, function: Any, environment: Any) -> Any:
    """Stand in for a part's entry point, by which Numba files it."""
    return _dynfunc.make_function(
        function.lookup_module(), function.qualname, "", 0, environment, ()
    )
