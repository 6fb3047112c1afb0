"""Tell which factors are Gaussian. It goes by name, since each generated module has its own copy of the classes."""

from __future__ import annotations

from typing import Any


def free_part(factor: Any) -> Any:
    """The factor of the cells that are not known."""
    return factor.base if type(factor).__name__ == "PartlyKnownFactor" else factor


def is_gaussian(factor: Any) -> bool:
    return type(free_part(factor)).__name__ in ("NormalFactor", "BlockMember")


def is_mapped(factor: Any) -> bool:
    return type(factor).__name__ == "MappedMember"


def is_movable(factor: Any) -> bool:
    """Whether shifting and stretching its `unbounded_part` keeps the variable in its support."""
    if not is_mapped(factor):
        return is_gaussian(factor)
    own = factor.coordinates
    return own.kind != "plain" or (own.lower is None and own.upper is None)


def unbounded_part(factor: Any) -> Any:
    return factor.base if is_mapped(factor) and factor.coordinates.kind != "plain" else factor
