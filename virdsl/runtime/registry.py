"""The runtime classes by name, for rebuilding saved objects. Never copied into generated code."""

from __future__ import annotations

import importlib
import pkgutil
from typing import Any

import virdsl.runtime


def _classes_with_fields() -> dict[str, type[Any]]:
    found = {}
    for entry in pkgutil.walk_packages(virdsl.runtime.__path__, "virdsl.runtime."):
        if entry.name == __name__:
            continue
        for name, value in vars(importlib.import_module(entry.name)).items():
            if isinstance(value, type) and value.__module__ == entry.name and hasattr(value, "fields"):
                found[name] = value
    return found


FACTORS: dict[str, type[Any]] = _classes_with_fields()
