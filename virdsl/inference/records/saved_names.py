"""The names in saved fits never change. Where a class or field is renamed in the code, these tables join the two."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

# The name in files, and the class's name today.
RENAMED_CLASSES: dict[str, str] = {}
# The class and the field as they are named in files, and the field's name today: None if it is no longer used.
RENAMED_FIELDS: dict[tuple[str, str], str | None] = {}


class UnknownName(ValueError):
    """A class or a field that this version does not have."""


def class_today(saved: str) -> str:
    return RENAMED_CLASSES.get(saved, saved)


def as_saved(name: str, fields: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """A class's name and its fields, as files have them."""
    saved = next((old for old, new in RENAMED_CLASSES.items() if new == name), name)
    earlier = {new: old for (owner, old), new in RENAMED_FIELDS.items() if owner == saved}
    return saved, {earlier.get(field, field): value for field, value in fields.items()}


def rebuild(kind: Any, saved: str, fields: Mapping[str, Any]) -> Any:
    """An object from the fields in a file. One that the file lacks takes its default."""
    today = {new: value for old, value in fields.items() if (new := RENAMED_FIELDS.get((saved, old), old))}
    try:
        return kind(**today)
    except TypeError:
        if unknown := today.keys() - inspect.signature(kind).parameters.keys():
            raise UnknownName(f"the field {min(unknown)} of {saved}") from None
        raise
