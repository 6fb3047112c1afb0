"""Python names for a user's variables. No text of the user's is ever code."""

from __future__ import annotations

import keyword
import re
import unicodedata
from collections.abc import Iterable


def identifier(text: str) -> str:
    # Python compares names after this normalisation, so two that differ only before it must not both be used.
    letters = "".join(c if f"a{c}".isidentifier() else "_" for c in unicodedata.normalize("NFKC", text))
    name = re.sub("_+", "_", letters).strip("_")
    name = name if name.isidentifier() else f"v{name}"
    return f"{name}_" if keyword.iskeyword(name) else name


class Namespace:
    """Hands out distinct names."""

    def __init__(self, reserved: Iterable[str] = ()) -> None:
        self.taken = set(reserved)

    def new(self, wanted: str) -> str:
        base = name = identifier(wanted)
        count = 1
        while name in self.taken:
            count += 1
            name = f"{base.rstrip('_')}_{count}"
        self.taken.add(name)
        return name


def as_docstring(text: str, indent: str = "    ") -> list[str]:
    safe = [line.rstrip().replace("\\", "\\\\").replace('"', "'") for line in text.strip().split("\n")]
    first, *rest = ("".join(c if c.isprintable() else " " for c in line) for line in safe)
    if not rest:
        return [f'{indent}"""{first}"""']
    return [f'{indent}"""{first}', *(indent + line if line else "" for line in rest), f'{indent}"""']
