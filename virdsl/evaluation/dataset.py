"""Data that has been read, bound to a model and checked."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

INTEGER_LABEL = re.compile(r"0|-?[1-9][0-9]{0,17}")


@dataclass
class Dataset:
    """`values` holds every data variable, const and statistic, by its name in the graph.

    They are C-ordered float64 arrays with NaN for a missing cell, which may be the caller's own and so are never
    written to. A sparse matrix is a canonical scipy `csr_array`.
    Labels are int64 positions from 1; an observed categorical is a float position from 1. `labels` names
    the positions of the axes that have names. `coding` is plain JSON: all that is needed to read new data the same way.
    `notes` are sentences for the user, such as which label is 1.
    """

    values: dict[str, Any]
    sizes: dict[str, int]
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    missing: tuple[str, ...] = ()
    row_axis: str | None = None
    coding: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
