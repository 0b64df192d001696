"""Compiling sooner, by leaving out what numba does twice. It rests on numba's internals.

numba gives every function a wrapper for Python, optimises it and emits machine code, and then does
the last two again inside each caller. Leaving that out halves the wait of a first run.
"""

from collections.abc import Callable
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral


class Kernel(CPUDispatcher):
    """A kernel as Python calls it. Other kernels see its twin instead."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=options, pipeline_class=_KernelCompiler)
        unwrapped = options | {"no_cpython_wrapper": True}
        self._twin = _Callee(function, targetoptions=unwrapped, pipeline_class=_CalleeCompiler)

    @property
    def _numba_type_(self) -> Any:
        return self._twin._numba_type_


class _Callee(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Or it would be compiled again for each constant that it is passed.
        return super().get_call_template(tuple(map(unliteral, args)), kws)

    def add_overload(self, compiled: Any) -> None:
        key = object()  # callers find a function by its entry point, and this one has none
        self.targetctx.insert_user_function(key, compiled.fndesc, [compiled.library])
        self.overloads[tuple(compiled.signature.args)] = compiled._replace(entry_point=key)


class _KernelCompiler(Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _OptimisedOnce(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        state.library.counts_references = state.flags.nrt
        return super().define_pipelines()


class _OptimisedOnce(JITCodeLibrary):
    counts_references: bool  # then numba's first round of passes is needed, to prune those

    def _optimize_functions(self, module: Any) -> None:
        """Left to the passes over the whole module."""
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        if self.counts_references:
            super()._optimize_final_module()
        else:
            passes, builder = self._codegen._module_pass_manager()
            passes.run(self._final_module, builder)


class _CalleeCompiler(Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        state.flags.no_compile = True
        state.library = _LinkedOnly(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


class _LinkedOnly(_OptimisedOnce):
    def _optimize_final_module(self) -> None:
        """Left to the kernel that Python calls."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True
