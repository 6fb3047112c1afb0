"""The scale on which the fallbacks work: log or logit where a variable is bounded, and itself where it is not."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import expit


class LineMap:
    """An increasing map between (lower, upper) and the real line. Bounds may be arrays, and may be infinite."""

    def __init__(self, lower: Any, upper: Any) -> None:
        self.lower, self.upper = lower, upper
        self.has_lower, self.has_upper = np.isfinite(lower), np.isfinite(upper)
        self.any_lower, self.any_upper = bool(self.has_lower.any()), bool(self.has_upper.any())
        self.has_both = self.has_lower & self.has_upper

    def log_gaps(self, x: Any) -> tuple[Any, Any]:
        below = np.where(self.has_lower, np.log(x - self.lower), 0.0) if self.any_lower else 0.0
        above = np.where(self.has_upper, np.log(self.upper - x), 0.0) if self.any_upper else 0.0
        return below, above

    def to_line(self, x: Any) -> Any:
        below, above = self.log_gaps(x)
        return np.where(self.has_lower | self.has_upper, below - above, x)

    def from_line(self, v: Any) -> Any:
        x = v
        if self.any_lower:
            x = np.where(self.has_lower, self.lower + np.exp(v), x)
        if self.any_upper:
            x = np.where(self.has_upper, self.upper - np.exp(-v), x)
        if self.any_lower and self.any_upper:
            gap = (self.upper - self.lower) * expit(-np.abs(v))
            x = np.where(self.has_both, np.where(v < 0, self.lower + gap, self.upper - gap), x)
        return x

    def log_slope(self, x: Any) -> Any:
        """log dx/dv. It is computed from x, so it is not finite for an x that was rounded onto a bound."""
        below, above = self.log_gaps(x)
        if self.any_lower and self.any_upper:
            return below + above - np.where(self.has_both, np.log(self.upper - self.lower), 0.0)
        return below if self.any_lower else above


def scalar_from_line(v: float, lower: float, upper: float) -> float:
    """`LineMap.from_line` for one float."""
    if upper == math.inf:
        return v if lower == -math.inf else lower + math.exp(v if v < 709 else math.inf)
    if lower == -math.inf:
        return upper - math.exp(-v if v > -709 else math.inf)
    odds = math.exp(-abs(v))
    gap = (upper - lower) * odds / (1 + odds)
    return lower + gap if v < 0 else upper - gap
