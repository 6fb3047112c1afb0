"""A generated module's compiled sweep, bound to its data. Between calls a chain's state is the numpy module's own."""

from __future__ import annotations

import copy
import ctypes
import threading
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from virdsl.native.block_records import BlockRecords
from virdsl.native.declarations import Cells, NotCompiled, Record
from virdsl.native.kernels import driver, gaussian, random, slices
from virdsl.native.kernels.block.target import Move
from virdsl.native.kernels.work import MORE_SCRATCH, Stored, Work
from virdsl.runtime.state import State

_ENTRY = ctypes.CFUNCTYPE(None, ctypes.c_int64)  # a call through it lets other threads run
_REQUEST = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)
FIRST_SCRATCH = 1 << 16  # floats
_in_numpy = threading.Lock()  # the numpy updates of all chains share caches in the data


class Sampler:
    """It runs one chain at a time. `handed_back` counts the steps that numpy took."""

    def __init__(self, namespace: dict[str, Any], d: State, address_of: Callable[[Any], int]) -> None:
        if "NOT_COMPILED" in namespace:
            raise NotCompiled(namespace["NOT_COMPILED"])
        self.namespace, self.address_of = namespace, address_of
        kinds = {name: kind for name, (kind, _) in namespace["Values"].slots()[0].items()}
        self.numbers = [name for name, kind in kinds.items() if kind is float or isinstance(kind, Cells)]
        self.tunings = [name for name, kind in kinds.items() if kind is slices.Tuning]
        self.bind(d)
        self.sweep, self.entry = address_of(namespace["compiled_sweep"]), _ENTRY(address_of(driver.advance))

    def bind(self, d: State) -> None:
        recipes, self.shapes = self.namespace["record_fields"](d)
        self.d, self.data, fields = d, self.namespace["Data"](), self.namespace["Values"].slots()[0]
        for name, (kind, _) in self.data.slots()[0].items():
            setattr(self.data, name, _datum(name, getattr(d, name), kind, recipes.get(name, ())))
        self.blocks = {name: BlockRecords(*self.shapes[name]) for name, (kind, _) in fields.items() if kind is Move}
        self._make_room()

    def twin(self) -> Sampler:
        """One for another thread, with the same data."""
        other = copy.copy(self)
        other._make_room()
        return other

    def _make_room(self) -> None:
        self.values: Record = self.namespace["Values"](kept=self.namespace["Kept"]())
        for name in self.shapes.keys() & self.numbers:
            setattr(self.values, name, np.zeros(self.shapes[name]))
        for name in self.tunings:
            setattr(self.values, name, slices.Tuning())
        for name, block in self.blocks.items():
            setattr(self.values, name, block.new_move())
        self.cells = {name: self.values.cells(name) for name in self.numbers}
        self.work = new_work(data=self.data.address, values=self.values.address)
        self.handed_back, self.cancelled, self.parked = Counter[str](), False, False
        self.on_lack_of_memory: Callable[[BaseException], None] | None = None

    def cancel(self) -> None:
        self.cancelled, self.work.stopped = True, 1

    def load(self, s: State, rng: np.random.Generator) -> None:
        self._read(s)
        for name in self.tunings:
            own, record = getattr(s, name), getattr(self.values, name)
            record.centre, record.width, record.count = (
                each.reshape(-1) for each in (own.centre, own.width, own.count)
            )
        for name, block in self.blocks.items():
            block.load(getattr(self.values, name), getattr(s, name), vars(s).get(f"{name}, compiled"))
        draw_from(self.work, rng)

    def _read(self, s: State) -> None:
        for name, cells in self.cells.items():
            cells[...] = getattr(s, name, 0.0)

    def _write(self, s: State) -> None:
        vars(s).update({name: cells.copy()[()] for name, cells in self.cells.items()})

    def advance(
        self,
        _: object,
        d: State,
        s: State,
        rng: np.random.Generator,
        names: Mapping[str, str],
        sweeps: range,
        thin: int,
        out: Mapping[str, Any] | None = None,
        step: str | None = None,
    ) -> dict[str, Any]:
        """As the runtime's `advance_chain`. With `step`, it makes that step alone in place of a sweep."""
        count = max(sweeps.stop - 1, 0) // thin - max(sweeps.start - 1, 0) // thin
        cells = {name: self.cells[held] for name, held in names.items()}
        draws = {name: out[name][:count] if out else np.empty((count, *cells[name].shape)) for name in names}
        self.loaded(s, rng, sweeps, thin, [_stored(cells[name], draws[name]) for name in names if count], step)()
        return draws

    def loaded(
        self, s: State, rng: np.random.Generator, sweeps: range, thin: int, stored: list[Stored], step: str | None
    ) -> Callable[[], None]:
        """A function that makes these sweeps. It can be called again until `s` is changed or another is loaded."""
        errors, outgrown = list[BaseException](), []

        def answer(request: int) -> int:
            if request == MORE_SCRATCH:
                outgrown.append(self._more_scratch())
            elif not self.work.stopped:
                try:
                    self._in_numpy(self.namespace["STEPS"][request], s, rng)
                except BaseException as error:
                    errors.append(error)
                    self.work.stopped = 1
            return 0

        self.load(s, rng)
        python = _REQUEST(answer)
        sweep = self.address_of(self.namespace[f"compiled_{step}"]) if step else self.sweep
        leg = driver.Leg(work=self.work, sweep=sweep, first=sweeps.start, stop=sweeps.stop, thin=thin, stored=stored)

        def run() -> None:
            self.work.python, self.work.stopped = _address(python), self.cancelled
            self.work.used = self.work.trouble = 0
            self.entry(leg.address)
            if errors:
                raise errors.pop(0)
            self._write(s)
            vars(s).update({f"{name}, compiled": getattr(self.values, name).tuning.contents() for name in self.blocks})

        return run

    def _in_numpy(self, step: str, s: State, rng: np.random.Generator) -> None:
        self.handed_back[step] += 1
        self._write(s)
        s.adapt = bool(self.work.adapt)
        with _in_numpy:
            self.namespace[step](self.d, s, rng)
        self._read(s)

    def _more_scratch(self) -> Any:
        """Gives the old memory, which is still in use. Compiled code cannot go on without more, so it then sleeps."""
        old = self.work.scratch
        try:
            self.work.scratch = np.empty(2 * self.work.used)
        except MemoryError as error:
            self.parked = True
            (self.on_lack_of_memory or print)(error)
            threading.Event().wait()
        return old


def new_work(**fields: int) -> Work:
    edges, heights = random.ziggurat()
    return Work(scratch=np.empty(FIRST_SCRATCH), layer_edges=edges, layer_heights=heights, **fields)


def draw_from(work: Work, rng: np.random.Generator) -> None:
    bits = rng.bit_generator.ctypes
    work.next_bits, work.generator = _address(bits.next_uint64), bits.state_address


def _address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def _datum(name: str, value: Any, kind: Any, shape: Any) -> Any:
    """Compiled code checks no subscript that data decide, so all that it assumes is checked here."""
    if kind is gaussian.Squares:
        return gaussian.Squares(root=value.root, target=value.target, rest=value.rest)
    if isinstance(value, list):
        classes = np.zeros(shape, np.int64)
        for number, where in enumerate(value):
            classes[where] = number
        return classes.reshape(-1)
    whole = getattr(kind, "element", kind) is int
    if np.shape(value) != tuple(shape) or (whole and np.asarray(value).dtype.kind not in "iub"):
        raise NotCompiled(f"its array {name} does not have the form that the loops assume")
    if whole and shape and np.min(value, initial=0) < 0:
        raise NotCompiled(f"its array {name} counts positions from the end")
    return value


def _stored(cells: Any, draws: Any) -> Stored:
    assert draws.flags.c_contiguous and draws.shape[1:] == cells.shape
    counts = draws.dtype.kind == "i"
    return Stored(value=cells.reshape(-1), **{"counts" if counts else "floats": draws.reshape(-1)})
