"""Write files so that a reader never sees half of one."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterable
from pathlib import Path


def write_atomically(path: Path, raw: bytes | Iterable[bytes]) -> None:
    path = path.resolve()  # write through a link, rather than replace it
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(6)}.tmp")
    try:
        with temporary.open("wb") as file:
            file.writelines([raw] if isinstance(raw, bytes) else raw)
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
