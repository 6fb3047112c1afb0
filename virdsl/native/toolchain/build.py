"""Compile the kernels of one module to an object file.

numba types each function and lowers it. The module is then optimised as a whole, once. It calls other modules by
symbol, so a model's compile time does not grow with the kernels that it uses.
"""

from __future__ import annotations

import contextlib
import gc
from collections.abc import Iterator
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba.core import compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu_options import FastMathOptions
from numba.core.errors import NumbaError
from numba.core.registry import cpu_target

from virdsl.native.declarations import Compiled, NotCompiled
from virdsl.native.toolchain.link import ObjectFile, target_machine
from virdsl.native.toolchain.numba_types import SCRATCH, CompiledType, declared, numba_type

# A kernel's sums may be reordered, which lets them be vectorised. Infinities and NaN keep their meaning.
LIBERTIES = {"kernel": {"reassoc", "contract", "nsz"}, "inline": {"contract"}}


def build_object(namespace: dict[str, Any]) -> ObjectFile:
    own = [each for each in namespace.values() if isinstance(each, Compiled) and each.namespace is namespace]
    exported = [each for each in own if each.how == "kernel"]
    pending, needs, whole = list(exported), dict[Compiled, None](), llvm.parse_assembly("")
    with global_compiler_lock, _without_collection():
        for function in pending:
            try:
                texts, called = _lowered(function)
            except NumbaError as error:
                raise NotCompiled(f"numba {numba.__version__} failed to compile {function.source.__name__}") from error
            for text in texts:
                whole.link_in(_linkable(text))
            pending += [each for each in called if each.how == "inline" and each not in pending]
            needs |= dict.fromkeys(
                each for each in called if each.how in ("kernel", "foreign") and each not in exported
            )
    symbols, machine = {each.symbol for each in exported}, target_machine()
    for value in (*whole.functions, *whole.global_variables):
        if not value.is_declaration:
            value.linkage = "external" if value.name in symbols else "internal"
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization, options.loop_unrolling = True, True
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(whole, passes)
    return ObjectFile(machine.emit_object(whole), sorted(each.symbol for each in needs))


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """numba makes objects by the million, and searching them for cycles takes a third of its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _linkable(text: str) -> Any:
    """Several functions may bring the same helper of numba's."""
    module = llvm.parse_assembly(text)
    for function in module.functions:
        if not function.is_declaration and function.linkage == llvm.Linkage.external:
            function.linkage = "weak_odr"
    return module


def _lowered(function: Compiled) -> tuple[list[str], list[Compiled]]:
    """LLVM's text for a function and for what numba adds to it, and the functions that it calls."""
    flags, context = compiler.Flags(), cpu_target.target_context
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.forceinline = flags.no_rewrites = True
    flags.nrt, flags.error_model, flags.fastmath = False, "numpy", FastMathOptions(LIBERTIES[function.how])
    texts, library = list[str](), context.codegen().create_library(function.symbol)
    library.add_ir_module = lambda module: texts.append(str(module))
    library.add_linking_library = lambda helper: texts.append(helper.get_llvm_str())
    arguments, result = tuple(map(numba_type, function.signature[0])), numba_type(function.signature[1])
    lowered = compiler.compile_extra(
        cpu_target.typing_context, context, function.source, arguments, result, flags, {}, library=library
    )
    # numba's own calling convention reports exceptions. These functions raise none.
    module = library.create_ir_module(function.symbol)
    entry = declared(context, module, function)
    entry.attributes.add("alwaysinline" if function.how == "inline" else "noinline")
    builder = ir.IRBuilder(entry.append_basic_block())
    body = context.declare_function(module, lowered.fndesc)
    builder.ret(context.call_conv.call_function(builder, body, result, arguments, entry.args)[1])
    called = (kind.function for kind in lowered.type_annotation.typemap.values() if isinstance(kind, CompiledType))
    return [*texts, str(module)], [*dict.fromkeys(SCRATCH.get(each.source.__name__, each) for each in called)]
