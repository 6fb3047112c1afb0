"""Load object files into this process. It takes llvmlite alone, so a warm start does not import numba."""

from __future__ import annotations

import ctypes
import functools
import importlib
import re
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import llvmlite
import llvmlite.binding as llvm

SCIPY_TABLES = ("scipy.linalg.cython_blas", "scipy.linalg.cython_lapack", "scipy.special.cython_special")
ENGINE = "__machine_code__"  # a module keeps its own, which lasts as long as it does
_linking = threading.RLock()


@dataclass(frozen=True)
class ObjectFile:
    """Machine code, and the symbols of other modules that it calls."""

    code: bytes
    needs: list[str]

    def to_bytes(self) -> bytes:
        return " ".join(self.needs).encode() + b"\n" + self.code

    @classmethod
    def from_bytes(cls, raw: bytes) -> ObjectFile:
        needs, _, code = raw.partition(b"\n")
        return cls(code, needs.decode().split())


@functools.cache
def processor() -> tuple[str, str, str, str]:
    """All that machine code depends on, besides its source."""
    return (
        llvm.get_process_triple(),
        llvm.get_host_cpu_name(),
        llvm.get_host_cpu_features().flatten(),
        llvmlite.__version__,
    )


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, name, features, _ = processor()
    placing = "static" if triple.startswith("x86") else "pic" if triple.startswith("ppc") else "default"
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(name, features, opt=2, reloc=placing, codemodel="jitdefault", jit=True)


def linked(function: Any, object_of: Callable[[dict[str, Any]], ObjectFile]) -> int:
    """The address of a kernel. Its module, and those that it calls, are loaded from `object_of` if need be."""
    with _linking:
        if ENGINE not in function.namespace:
            file = object_of(function.namespace)
            for symbol in file.needs:
                module, _, name = symbol.rpartition(".")
                needed = getattr(importlib.import_module(module), name)
                llvm.add_symbol(symbol, _scipy_function(name) if needed.how == "foreign" else linked(needed, object_of))
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
            engine.add_object_file(llvm.ObjectFileRef.from_data(file.code))
            engine.finalize_object()
            function.namespace[ENGINE] = engine
        return int(function.namespace[ENGINE].get_function_address(function.symbol))


def _scipy_function(name: str) -> int:
    """Its address, in the tables that scipy keeps for Cython. Of several versions, that for doubles alone."""
    signature_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    content_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    for table in SCIPY_TABLES:
        for key, capsule in importlib.import_module(table).__pyx_capi__.items():
            if key.endswith(name) and re.fullmatch(rf"(__pyx_fuse_[\d_]+)?{name}", key):
                signature = signature_of(capsule)
                if key == name or re.fullmatch(rb"double \((double, )+int __pyx_skip_dispatch\)", signature):
                    return int(content_of(capsule, signature))
    raise ImportError(f"scipy has no compiled function {name}")
