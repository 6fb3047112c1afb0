"""A private copy of a generated module, whose calls can be watched and whose draws can be dictated."""

from __future__ import annotations

import contextlib
import copy
import functools
import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from virdsl.evaluation.dataset import Dataset
from virdsl.inference.jobs.native import compiled_sampler
from virdsl.inference.modules.loading import load_module, module_input
from virdsl.runtime.state import State

KERNEL_PREFIXES = ("draw_", "slice_", "scan_normal", "scan_finite")


@dataclass
class Call:
    """One call that an update made to a sampling kernel."""

    kernel: str
    arguments: dict[str, Any]
    result: Any


class Probe:
    def __init__(self, source: str, dataset: Dataset) -> None:
        self.module: Any = load_module.__wrapped__(source)
        self.d = self.module.prepare(module_input(dataset))
        self.names: dict[str, str] = self.module.NAMES
        self.auxiliary: dict[str, str] = self.module.AUXILIARY
        self.variables: dict[str, tuple[str, ...]] = self.module.UPDATES
        self.updates: dict[str, Callable[..., None]] = {name: getattr(self.module, name) for name in self.variables}
        self.moves: dict[str, tuple[str, ...]] = getattr(self.module, "MOVES", {})
        self.steps = self.updates | {name: getattr(self.module, name) for name in self.moves}
        self.auxiliary_updates = [name for name, own in self.variables.items() if own[0] in self.auxiliary]
        self.kernels = {
            name: (function, inspect.signature(function))
            for name, function in vars(self.module).items()
            if name.startswith(KERNEL_PREFIXES) and name != "draw_log_past"  # which changes no variable
        }

    @functools.cached_property
    def compiled(self) -> Any:
        return compiled_sampler(vars(self.module), self.d)

    def sweeper(self, d: State) -> Callable[..., Any]:
        """The sweep that a fit would make on these data, once warm-up is over."""
        if not hasattr(self.module, "compiled_sweep"):
            return self.module.sweep  # type: ignore[no-any-return]
        self.compiled.bind(d)
        return lambda d, s, rng: self.compiled.advance(None, d, s, rng, {}, range(1, 2), 1)

    def value(self, s: State, name: str) -> Any:
        return np.array(getattr(s, (self.names | self.auxiliary)[name]), dtype=float)

    @contextlib.contextmanager
    def replacing(self, functions: dict[str, Any]) -> Iterator[None]:
        names = vars(self.module)
        before = {name: names[name] for name in functions}
        names.update(functions)
        try:
            yield
        finally:
            names.update(before)

    def sweep(self, visit: Callable[[str], None], *state: Any) -> list[str]:
        """Run the module's own sweep, with `visit` in place of each update. Returns those that it left out."""
        called: set[str] = set()

        def stand_in(name: str) -> Callable[..., None]:
            def update(*_: Any) -> None:
                called.add(name)
                visit(name)

            return update

        with self.replacing({name: stand_in(name) for name in self.steps}):
            self.module.sweep(self.d, *state)
        return [name for name in self.updates if name not in called]

    def attempt(
        self, update: str, s: State, rng: np.random.Generator, results: Sequence[Any] | None = None
    ) -> tuple[State, list[Call]]:
        """The state after one update of a copy of `s`. Its first kernels return `results`, if that is given."""
        calls: list[Call] = []
        originals = {name: function for name, (function, _) in self.kernels.items()}

        def recorder(name: str) -> Callable[..., Any]:
            function, signature = self.kernels[name]

            def kernel(*positional: Any, **named: Any) -> Any:
                bound = signature.bind(*positional, **named)
                bound.apply_defaults()
                # A kernel may overwrite its arguments.
                arguments = {key: np.copy(x) if isinstance(x, np.ndarray) else x for key, x in bound.arguments.items()}
                with self.replacing(originals):
                    given = results[len(calls) :] if results else ()
                    result = given[0] if given else function(*positional, **named)
                calls.append(Call(name, arguments, result))
                return copy.deepcopy(result)

            return kernel

        after = copy.deepcopy(s)
        with self.replacing(self.steps | {name: recorder(name) for name in self.kernels}):
            self.steps[update](self.d, after, rng)
        return after, calls
