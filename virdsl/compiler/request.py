"""All that the generated text may depend on, besides the model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Request:
    """A method, its structural options, and structural facts of the data. Never a value of the data."""

    method: Literal["gibbs", "cavi", "svi"] = "gibbs"
    factorize: tuple[str, ...] = ()
    calibrate: bool = False
    row_axis: str | None = None  # None: the first axis of the observed variables
    missing: tuple[str, ...] = ()  # observed variables that have missing cells
    pinned: tuple[str, ...] = ()  # those of them that are labels, with at least half of their cells known
    unread: tuple[str, ...] = ()  # variables with some elements that nothing observed depends on
    wide_axes: tuple[str, ...] = ()  # axes that are longer than the row axis
    long_axes: tuple[str, ...] = ()  # axes of labels with too many for a dense matrix over them
    sparse: tuple[str, ...] = ()  # data given as scipy sparse matrices
    native: bool = False  # the module also has its sweep as loops, for numba
    split: bool = False  # the rows come in parts: streamed from a file, or held by workers

    @property
    def by_rows(self) -> bool:
        """Whether the generated code keeps sums over rows apart from the updates that use them."""
        return self.split or self.method == "svi"
