"""Get the machine code of a compiled function, from the cache or from numba."""

from __future__ import annotations

import importlib.util
import linecache
from typing import Any

from virdsl.errors import DataError
from virdsl.inference.modules.cache import MACHINE_CODE, kernel_digest, key_of, read_entry, write_entry
from virdsl.resources import install_advice


def require_numba() -> None:
    if importlib.util.find_spec("numba") is None:
        raise DataError(f"native=True needs numba. {install_advice('native')}")


def compiled_address(function: Any) -> int:
    from virdsl.native.toolchain.link import linked

    return linked(function, _object_file)


def _object_file(namespace: dict[str, Any]) -> Any:
    """The key has the module's text, which a user may have edited. One whose text is lost is not cached."""
    from virdsl.native.declarations import Compiled
    from virdsl.native.toolchain.link import ObjectFile, processor

    own = next(each for each in namespace.values() if isinstance(each, Compiled) and each.namespace is namespace)
    linecache.checkcache(file := own.source.__code__.co_filename)
    lines = linecache.getlines(file)
    key = key_of(kernel_digest(), processor(), own.symbol, lines)
    if lines and (raw := read_entry(key, MACHINE_CODE)) is not None:
        return ObjectFile.from_bytes(raw)
    from virdsl.native.toolchain.build import build_object

    built = build_object(namespace)
    if lines:
        write_entry(key, built.to_bytes(), MACHINE_CODE)
    return built
