"""Compiling a kernel that other kernels call as a part of them, and no further.

numba gives every function a wrapper for Python, optimises it and emits machine code, and then does
the last two again inside each caller. Leaving that out nearly halves the wait of a first run.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral

# This rests on numba's internals, so a later numba compiles in its own, slower way.
_NEWEST_TRIED = (0, 68)


def dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """What `numba.jit` would give."""
    if numba.version_info.short > _NEWEST_TRIED:
        return numba.jit(**options)(function)
    return _Kernel(function, options)


class _Kernel(CPUDispatcher):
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
    def _optimize_functions(self, module: Any) -> None:
        """Left to the passes over the whole module."""
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        if self.counts_references:
            return super()._optimize_final_module()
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
