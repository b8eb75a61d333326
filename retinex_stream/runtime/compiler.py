"""Turns a Python function and its helpers into an object file.

numba only translates each function to LLVM's language, once for each set of types. Left to itself
it would also make machine code of each helper, and wrap each kernel for Python, which takes twice
as long. The way in is private, so pyproject.toml limits numba's version.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from copy import copy
from functools import cache, cached_property
from typing import Any, TypeVar

import llvmlite.binding as llvm
from llvmlite import ir
from numba import typeof, types
from numba.core import compiler, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import PassManager
from numba.core.cpu import FastMathOptions
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

F = TypeVar("F", bound=Callable[..., Any])

WORD = ir.IntType(64)
ENTRY = ir.FunctionType(WORD, [WORD] * 4)  # of every object file
# Builds an entry's body from (numba's context, a builder, the four words, `call`), where
# call(arguments) gives the function's status, its result and the type of that.
EntryBuilder = Callable[[Any, Any, Any, Callable[[Any], tuple[Any, Any, Any]]], None]

# What a kernel needs of numba's thirty passes: it has no closures, generators or array expressions.
_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.NativeLowering,
)


def inline(function: F) -> F:
    """A helper for kernels that is always inlined, so that the loop around it vectorises."""
    vars(function)["is_inline"] = True
    return helper(function)


def helper(function: F) -> F:
    """A function that kernels call, such as a loop over one row."""

    class Template(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, arguments: Any, keywords: Any) -> Any:
            parameters = inspect.signature(function)
            given = parameters.bind(*arguments, **keywords)
            given.apply_defaults()
            kinds = tuple(x if isinstance(x, types.Type) else typeof(x) for x in given.args)
            return _translated(function, kinds).result(*kinds).replace(pysig=parameters)

    infer_global(function, types.Function(Template))

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        callee = _translated(function, signature.args)
        context.add_linking_libs([callee])
        return context.call_internal(builder, callee.descriptor, signature, arguments)

    return function


class _Translation(JITCodeLibrary):
    """One function in LLVM's language."""

    def __init__(self, name: str) -> None:
        super().__init__(cpu_target.target_context.codegen(), name)
        self.modules: list[Any] = []
        self.callees: list[Any] = []
        self.descriptor: Any = None
        self.result: Any = None  # its type

    def add_linking_library(self, library: Any) -> None:
        if library is not rtsys.library:
            self.callees.append(library)

    @cached_property
    def module(self) -> Any:
        """The function with all that it calls. Each is simplified before it is inlined anywhere."""
        module, *others = self.modules
        for other in others:
            module.link_in(other)
        for function in module.functions:
            if not function.is_declaration:
                passes = _pass_builder()
                passes.getFunctionPassManager().run(function, passes)
        for callee in dict.fromkeys(self.callees):
            is_own = isinstance(callee, _Translation)  # and not one of numba's, such as `min`
            module.link_in(callee.shared if is_own else callee._get_module_for_linking(), True)
        return module

    @cached_property
    def shared(self) -> Any:
        """The same for callers. A loop is vectorised by itself, where LLVM judges it best."""
        module = self.module
        if not self.descriptor.inline:
            _optimise(module)
        _set_linkage(module, "linkonce_odr")
        return module

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            for argument in () if function.is_declaration else function.args:
                # No plane lies inside a record, so a loop need not read its settings again.
                if isinstance(getattr(argument.type, "pointee", None), ir.ArrayType):
                    argument.add_attribute("noalias")
        self.modules.append(llvm.parse_assembly(str(module)))


class _Translator(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = PassManager("kernel")
        for step in _PASSES:
            manager.add_pass(step, step.name())
        manager.finalize()
        return [manager]


class _Remembering(types.Function):
    """numba would search all of an operator's overloads again at each use."""

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        if keywords:
            return super().get_call_type(context, arguments, keywords)
        found, key = self.__dict__.setdefault("found", {}), tuple(arguments)
        if key not in found:
            found[key] = super().get_call_type(context, arguments, keywords)
        return found[key]


register_model(_Remembering)(models.OpaqueModel)


@cache
def _contexts() -> tuple[Any, Any]:
    """numba's for typing and for lowering, as copies, so that a user's own code is not affected."""
    shared, remembering = cpu_target.typing_context, cache(_Remembering)

    def type_of(value: Any) -> Any:
        kind = shared.resolve_value_type(value)
        return remembering(kind.templates) if type(kind) is types.Function else kind

    typing = copy(shared)
    typing.resolve_value_type = type_of
    return typing, cpu_target.target_context.subtarget(typing_context=typing)


@cache
def _translated(function: Callable[..., Any], kinds: tuple[Any, ...]) -> _Translation:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.fastmath, flags.error_model, flags.boundscheck = FastMathOptions(True), "numpy", False
    flags.forceinline = getattr(function, "is_inline", False)
    # Kernels allocate nothing. numba frees an array after its last mention, even if a pointer into
    # it is still in use; without its runtime that mistake does not compile.
    flags.nrt, flags.enable_ssa = False, True
    found = _Translation(function.__name__)
    translator = _Translator(*_contexts(), found, kinds, None, flags, {})
    found.descriptor = translator.compile_extra(function).fndesc
    found.result = found.descriptor.restype
    return found


def optimised(
    function: Callable[..., Any], kinds: tuple[Any, ...], build_entry: EntryBuilder, name: str
) -> tuple[Any, Any]:
    """An LLVM module whose one symbol is the entry `name`, and the type of the function's result.

    The caller holds numba's compiler lock.
    """
    main = _translated(function, kinds)
    module = _entry(main, kinds, build_entry, name)
    module.link_in(main.module, True)
    if any(value.name.startswith("numba.dynamic") for value in module.global_variables):
        raise TypeError(
            f"{function.__name__} names a large or strided array; pass it as an argument"
        )
    module.verify()
    # LLVM may then fit each helper to its callers. And as numba numbers its symbols afresh in each
    # process, those of two files might clash.
    _set_linkage(module, "internal", but_for=name)
    _optimise(module)
    return module, main.result


def _pass_builder() -> Any:
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization, options.slp_vectorization = True, False
    return llvm.create_pass_builder(target_machine(), options)


def _optimise(module: Any) -> None:
    passes = _pass_builder()
    passes.getModulePassManager().run(module, passes)


def _entry(main: _Translation, kinds: tuple[Any, ...], build: EntryBuilder, name: str) -> Any:
    context = cpu_target.target_context.subtarget(enable_nrt=False)
    module = context.create_module(name)
    entry = ir.Function(module, ENTRY, name)
    builder = ir.IRBuilder(entry.append_basic_block())

    def call(arguments: Any) -> tuple[Any, Any, Any]:
        callee = context.declare_function(module, main.descriptor)
        outcome = context.call_conv.call_function(
            builder, callee, main.result, kinds, arguments, attrs=("noinline",)
        )
        return (*outcome, main.result)

    build(context, builder, entry.args, call)
    return llvm.parse_assembly(str(module))


def _set_linkage(module: Any, linkage: str, *, but_for: str = "") -> None:
    for function in module.functions:
        if not function.is_declaration and function.name != but_for:
            function.linkage = linkage
    for variable in module.global_variables:
        if not variable.is_declaration:
            variable.linkage = "internal"


def target_machine() -> Any:
    return cpu_target.target_context.codegen()._tm


def processor() -> tuple[str, ...]:
    """The system, the processor and the features that code is compiled for."""
    return cpu_target.target_context.codegen().magic_tuple()


def loaded(object_file: bytes, name: str) -> int:
    """The address of its entry, which lasts as long as the process. Needs the lock too."""
    engine = cpu_target.target_context.codegen()._engine._ee
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    return engine.get_function_address(name)
