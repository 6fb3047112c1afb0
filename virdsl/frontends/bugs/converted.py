"""A converted model, which takes start values under the program's names and reports errors at its lines."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import numpy as np

from virdsl.errors import ModelError, Span, VirError
from virdsl.frontends.bugs.draft import Moved
from virdsl.frontends.bugs.inputs import by_position
from virdsl.inference.start_files import Start, read_starts
from virdsl.language.graph.nodes import Graph
from virdsl.language.syntax.source import model_name
from virdsl.model import Model

if TYPE_CHECKING:
    from virdsl.checking.report import Report
    from virdsl.evaluation.dataset import Dataset

P = ParamSpec("P")
R = TypeVar("R")
_LINE = re.compile(r"\bline (\d+)(?: of the model\b|(?=\)))")


@dataclass(frozen=True)
class Translation:
    """`origins` has, for each line of the model, the statement of the program that it comes from."""

    graph: Graph
    origins: Sequence[Span | None]
    moved: Sequence[Moved]
    labelled: bool = False


def _pointing_back(method: Callable[P, R]) -> Callable[P, R]:
    @functools.wraps(method)
    def wrapped(*arguments: P.args, **options: P.kwargs) -> R:
        try:
            return method(*arguments, **options)
        except VirError as error:
            model = arguments[0]
            assert isinstance(model, ConvertedModel)
            _point_back(error, model._graph.file, model._translation.origins)
            raise

    return wrapped


def _point_back(error: VirError, file: str, origins: Sequence[Span | None]) -> None:
    """Make an error about the converted model speak of the lines of the program."""

    def origin(line: int) -> Span | None:
        return origins[line - 1] if 0 < line <= len(origins) else None

    def in_program(match: re.Match[str]) -> str:
        span = origin(int(match[1]))
        return f"line {span.line} of {Path(span.file).name}" if span else match[0]

    if not isinstance(error, ModelError):
        error.args = (_LINE.sub(in_program, str(error)),)
        return
    span, advice = error.span, error.suggestion
    if span and span.file == file and (source := origin(span.line)):
        shown = f"In .vir this is: {span.text.partition('#')[0].strip()}"
        span, advice = source, "\n".join(filter(None, (shown, advice)))
    ModelError.__init__(error, _LINE.sub(in_program, error.cause), span, advice)


class ConvertedModel(Model):
    def __init__(self, translation: Translation) -> None:
        super().__init__(translation.graph)
        self._translation = translation

    explain = _pointing_back(Model.explain)
    conditional = _pointing_back(Model.conditional)
    generate = _pointing_back(Model.generate)
    log_joint = _pointing_back(Model.log_joint)
    simulate = _pointing_back(Model.simulate)

    @_pointing_back
    def check(self, data: Any = None, seed: int | None = None, **options: Any) -> Report:
        return super().check(self._unlabelled(data), seed, **options)

    def _bind(self, data: Any, options: Mapping[str, Any], partial: bool = False) -> Dataset:
        return super()._bind(self._unlabelled(data), options, partial)

    def _unlabelled(self, data: Any) -> Any:
        return by_position(self._graph, data) if self._translation.labelled and data is not None else data

    @_pointing_back
    def _fit(self, method: str, data: Any, given: Mapping[str, Any], checkpoint: Path | None = None) -> Any:
        if self._translation.moved and given.get("init") is not None:
            given = {**given, "init": [self._as_drawn(start) for start in read_starts(given["init"])]}
        return super()._fit(method, self._unlabelled(data), given, checkpoint)

    def _as_drawn(self, start: Start) -> Start:
        values = {model_name(name) if isinstance(name, str) else name: value for name, value in start.values.items()}
        named, passed_on = set(values), set()
        for move in self._translation.moved:
            old, new = model_name(move.old), model_name(move.new)
            if old in values and new not in named and (array := _as_array(values[old], move.shape)) is not None:
                values[new] = np.fmax(move.values(array), values.get(new, np.nan))  # each move fills some cells
                passed_on.add(old)
        variables = self._graph.variables
        kept = (name for name in values if name not in passed_on or (name in variables and variables[name].observed))
        return replace(start, values={name: values[name] for name in kept})


def _as_array(value: Any, shape: tuple[int, ...]) -> Any:
    """Anything else is left to the checks of start values."""
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        return None
    fits = array.squeeze().shape == tuple(length for length in shape if length != 1)
    return array.reshape(shape) if fits else None if array.ndim else np.full(shape, array)
