"""What compiled code needs and Python has no words for. The toolchain gives each its instructions."""

from __future__ import annotations

from typing import Any

from virdsl.native.declarations import primitive


@primitive
def shaped(cells: Any, shape: tuple[int, ...]) -> Any:
    """The same cells, as an array of this shape."""


@primitive
def address(cells: Any) -> Any:
    """Where an array begins in memory."""


@primitive
def pointer_to(number: float) -> Any:
    """The address of a copy of a float, or of an int as 32 bits, as LAPACK takes its arguments."""


@primitive
def call_float(function: int, *arguments: Any) -> Any:
    """Call the function at an address, for the float that it returns."""


@primitive
def call_int(function: int, *arguments: Any) -> Any:
    """Call the function at an address, for the 64 bits that it returns."""


@primitive
def bits_of(x: float) -> Any:
    """A float's 64 bits, as an int."""


@primitive
def from_bits(bits: int) -> Any:
    """The float that has these bits."""


@primitive
def choose(condition: bool, yes: float, no: float) -> Any:
    """`yes if condition else no` with no branch, which would keep a loop from being vectorised."""


@primitive
def empty(w: Any, shape: tuple[int, ...]) -> Any:
    """An array of floats in the chain's scratch memory."""


@primitive
def zeros(w: Any, shape: tuple[int, ...]) -> Any:
    """The same, filled with 0."""
