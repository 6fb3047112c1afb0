"""What every compiled function of one chain shares: scratch memory, random bits, and the way back to Python."""

from __future__ import annotations

from virdsl.native.declarations import Callback, Ints, Record, Vector, inline, kernel
from virdsl.native.primitives import call_float, call_int

MORE_SCRATCH = -1  # a request to Python; any other is the number of a step


class Stored(Record):
    """A variable whose draws are kept, and the room for them: `floats`, or `counts` for a category."""

    value: Vector
    floats: Vector
    counts: Ints


class Work(Record):
    adapt: int
    trouble: int  # the step in hand must be taken by numpy
    stopped: int  # set by Python, after an error or an interrupt
    data: int
    values: int
    python: int
    scratch: Vector
    used: int
    next_bits: int
    generator: int
    layer_edges: Vector
    layer_heights: Vector
    no_classes: Ints
    trial: Vector  # where a kernel asks for a density
    heights: Vector  # and the answer, for each cell
    # For a slice step that moves one entry of each matrix or simplex:
    entries: Vector
    events: Vector
    event_density: Callback
    event_size: int
    event_row: int
    event_column: int


@kernel
def reserve(w: Work, count: int) -> Vector:
    """Scratch memory is a stack. What was reserved before it grew stays where it is."""
    start = w.used
    w.used = start + (max(count, 0) + 3) // 4 * 4
    if w.used > len(w.scratch):
        call_int(w.python, MORE_SCRATCH)
    return w.scratch[start : start + count]


@kernel
def reserve_zeros(w: Work, count: int) -> Vector:
    cells = reserve(w, count)
    for i in range(count):
        cells[i] = 0.0
    return cells


@kernel
def copy(source: Vector, target: Vector) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def fill(cells: Vector, value: float) -> None:
    for i in range(len(cells)):
        cells[i] = value


@kernel
def same(first: Vector, second: Vector) -> bool:
    different = 0
    for i in range(len(first)):
        different |= first[i] != second[i]
    return different == 0


@inline
def ask(w: Work, function: Callback) -> float:
    """Call one of the model's functions, and free the scratch memory that it used."""
    used = w.used
    answer: float = call_float(function, w.data, w.values, w)
    w.used = used
    return answer


@inline
def failed(w: Work) -> float:
    """Hand the step to numpy. Gives a value that is valid for most variables, until numpy replaces it."""
    w.trouble = 1
    return 1.0


@inline
def position(w: Work, index: float, length: int) -> int:
    """A subscript that an unknown decides, as numpy would read it."""
    if not -length <= index < length:
        w.trouble = 1
        return 0
    return int(index) + length * (index < 0)


@kernel
def finish(w: Work, step: int) -> None:
    """End a step, which numpy takes again if there was trouble."""
    if w.trouble:
        call_int(w.python, step)
    w.used = w.trouble = 0
