"""Keep generated modules on disk.

An entry is `<key>-<checksum>.py`, which holds just what `generate` writes, or `<key>-<checksum>.bin`, which holds
machine code. It is written under a temporary name and renamed, so there are no locks. An entry that does not match its
checksum is never run.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from virdsl.compiler.request import Request
from virdsl.inference.atomic_write import write_atomically
from virdsl.language.graph.nodes import Graph
from virdsl.resources import resource_folder

ENTRY = "[0-9a-f]" * 32 + "-" + "[0-9a-f]" * 16
SOURCE, MACHINE_CODE = ".py", ".bin"
_compiled: dict[str, str] = {}  # for when the folder cannot be written


def cache_folder() -> Path:
    if chosen := os.environ.get("VIRDSL_CACHE_DIR"):
        return Path(chosen).expanduser()
    import platformdirs

    return platformdirs.user_cache_path("virdsl")


def module_source(graph: Graph, request: Request) -> str:
    """The generated module, from the cache if it is there."""
    key = cache_key(graph, request)
    if (raw := read_entry(key)) is not None:
        return raw.decode()
    if (source := _compiled.get(key)) is None:
        from virdsl.compiler.pipeline import compile_module

        source = compile_module(graph, request)
    if not write_entry(key, source.encode()):
        _compiled[key] = source
    return source


def cache_key(graph: Graph, request: Request) -> str:
    return key_of(compiler_digest(), Path(graph.file).name, graph.source, request)


def key_of(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]


@functools.cache
def compiler_digest() -> str:
    """A hash of the compiler's own source, which can change while its version does not."""
    package = Path(__file__).resolve().parents[2]
    return digest_files([*_files_under(package, ".py"), *_files_under(resource_folder("grammars"), ".lark")])


@functools.cache
def kernel_digest() -> str:
    """The same for the compiled kernels, which take some constants from the runtime."""
    package = Path(__file__).resolve().parents[2]
    return digest_files(path for folder in ("native", "runtime") for path in _files_under(package / folder, ".py"))


def _files_under(root: Path, suffix: str) -> Iterator[str]:
    """In a fixed order. Every fit waits for this, and `Path.rglob` would take as long as the reading."""
    for folder, subfolders, names in os.walk(root):
        subfolders[:] = sorted(set(subfolders) - {"__pycache__"})
        yield from (os.path.join(folder, name) for name in sorted(names) if name.endswith(suffix))


def digest_files(paths: Iterable[str | Path]) -> str:
    digest = hashlib.sha256()
    for path in paths:
        with open(path, "rb", buffering=0) as file:
            digest.update(os.path.basename(path).encode() + b"\0" + file.read())
    return digest.hexdigest()


def read_entry(key: str, suffix: str = SOURCE) -> bytes | None:
    with contextlib.suppress(OSError):
        folder = cache_folder()
        for name in os.listdir(folder):  # several times quicker than a glob, which small fits feel
            if name.startswith(key) and name.endswith(suffix):
                raw = (folder / name).read_bytes()
                if name == _entry_name(key, raw) + suffix:
                    return raw
    return None


def write_entry(key: str, raw: bytes, suffix: str = SOURCE) -> bool:
    """Whether it could be written."""
    try:
        cache_folder().mkdir(parents=True, exist_ok=True, mode=0o700)
        write_atomically(cache_folder() / (_entry_name(key, raw) + suffix), raw)
    except OSError:
        return False
    return True


def entries() -> list[Path]:
    return sorted(cache_folder().glob(ENTRY + SOURCE))


def clear() -> int:
    """Remove the entries, and what killed writers left, but nothing else in the folder. Returns how many modules."""
    found = entries()
    for path in [*found, *cache_folder().glob(ENTRY + MACHINE_CODE), *cache_folder().glob(f".{ENTRY}.*.tmp")]:
        path.unlink(missing_ok=True)
    return len(found)


def _entry_name(key: str, raw: bytes) -> str:
    return f"{key}-{hashlib.sha256(raw).hexdigest()[:16]}"
