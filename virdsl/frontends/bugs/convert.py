"""The steps from a BUGS program and its data to a model."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from virdsl.errors import ModelError
from virdsl.frontends.bugs.converted import ConvertedModel, Translation
from virdsl.frontends.bugs.draft import Draft
from virdsl.frontends.bugs.elements import Elements
from virdsl.frontends.bugs.expansions import (
    draw_in_order,
    expand_distributions,
    keep_in_domain,
    name_arrays,
    spare_logs_of_zero,
)
from virdsl.frontends.bugs.inputs import Inputs, read_inputs
from virdsl.frontends.bugs.layout import complete, split_draws
from virdsl.frontends.bugs.lengths import even_lengths
from virdsl.frontends.bugs.maps import as_pairs
from virdsl.frontends.bugs.observations import read_from_copy, separate_computed_data, translate_bounds
from virdsl.frontends.bugs.ordinal import as_ordinal
from virdsl.frontends.bugs.parser import parse_bugs
from virdsl.frontends.bugs.pieces import regularised
from virdsl.frontends.bugs.reads import Reads, assemble_tables
from virdsl.frontends.bugs.series import first_turn_apart, separate_series
from virdsl.frontends.bugs.tree import Program, names_in, refusal
from virdsl.frontends.bugs.writer import Line, Writer
from virdsl.language.graph.build import build_graph
from virdsl.language.syntax.source import decode_model, model_name
from virdsl.model import Model

_CYCLE = re.compile(r"`\w+` (?:depends|may depend) on itself")
_OUT_OF_DOMAIN = re.compile(r":(\d+):\d+: The `(\w+)` of \w+ can (?:be negative|fall outside)")


def from_bugs(path_or_text: str | os.PathLike[str], data: Any = None) -> Model:
    """Translate a BUGS or JAGS program. The model fits the same `data`, and its `str` is .vir text.

    The data are needed since a program does not say which of its variables are observed. Dots in names become
    underscores.
    """
    text, file = _read(path_or_text)
    try:
        return ConvertedModel(_either_reading(text, file, data))
    except RecursionError:
        raise ModelError(
            f"{file} has an expression, or a chain of definitions, that is too long to translate.",
            suggestion="Use loops and `sum` or `inprod`.",
        ) from None


def _read(source: Any) -> tuple[str, str]:
    if isinstance(source, str) and ("{" in source or "\n" in source) and not os.path.exists(source):
        return source, "<BUGS program>"
    if not isinstance(source, str | os.PathLike):
        raise ModelError(f"from_bugs takes a program's text or its path, not {type(source).__name__}.")
    file = os.fspath(source)
    try:
        return decode_model(Path(file).expanduser().read_bytes(), file), file
    except (OSError, ValueError, RuntimeError) as error:
        raise ModelError(f"The BUGS file {file} cannot be read: {getattr(error, 'strerror', error)}.") from None


def _either_reading(text: str, file: str, data: Any) -> Translation:
    """`1:N-1` ends at N - 1 in WinBUGS, and is `(1:N) - 1` in JAGS. Usually only one of them makes a program."""
    program = parse_bugs(text, file)
    names = names_in(
        *program.declared.values(), *(part for each in program.relations for part in (each.target, *each.parts))
    )
    inputs = read_inputs(data, names)
    if program.loose_range is None:
        return _translate(program, inputs, file)
    try:
        as_in_jags = _translate(parse_bugs(text, file, tight_ranges=True), inputs, file)
    except ModelError:
        return _translate(program, inputs, file)
    try:
        _translate(program, inputs, file)
    except ModelError:
        return as_in_jags
    raise program.loose_range.error(
        "JAGS reads `a:b-1` as `(a:b) - 1` and WinBUGS as `a:(b - 1)`, and this program is valid either way.",
        "Put brackets around each end of the range.",
    )


def _translate(program: Program, inputs: Inputs, file: str) -> Translation:
    """WinBUGS lets the distribution of data read those data, as in `y[] ~ dmulti(p[], n)` with `n <- sum(y[])`."""
    drawn = {each.name for each in program.relations if each.random}
    observed = {model_name(name): name for name in drawn & inputs.arrays.keys()}
    copied: list[str] = []
    while True:
        try:
            return _translate_once(program, inputs, file, copied)
        except ModelError as error:
            cycle = re.findall(r"`(\w+)`", error.cause) if _CYCLE.match(error.cause) else []
            names = [observed.pop(name) for name in cycle if name in observed]
            if not (whole := [name for name in names if not np.isnan(inputs.arrays[name]).any()]):
                raise
        copied += whole


def _translate_once(program: Program, inputs: Inputs, file: str, copied: list[str]) -> Translation:
    elements = Elements(program, inputs.arrays)
    draft = Draft(elements.relations(), elements.arrays)
    draft.keep(each for each in draft.relations if draft.visits(each).count)
    if not any(each.random for each in draft.relations):
        raise ModelError(f"{file} has no `~` statement, so there is nothing to infer.")
    separate_computed_data(draft)
    translate_bounds(draft)
    for name in copied:
        read_from_copy(draft, name)
    separate_series(draft)
    draft.rewrite(partial(as_ordinal, draft, program))
    for step in (as_pairs, even_lengths, expand_distributions, spare_logs_of_zero, name_arrays):
        draft.rewrite(partial(step, draft))
    draft.rewrite(lambda each: [regularised(draft, each)])
    split = split_draws(draft)
    assemble_tables(draft)
    draft.rewrite(lambda each: [regularised(draft, each)])
    Reads(draft, split).run()
    draft.rewrite(partial(first_turn_apart, draft))
    complete(draft)
    draw_in_order(draft, program)
    return replace(_checked(draft, program, f"{file} (converted)"), labelled=inputs.labelled)


def _checked(draft: Draft, program: Program, file: str) -> Translation:
    """The checks of .vir say which parameters could leave their domains."""
    guarded: set[tuple[int, str, str]] = set()
    while True:
        taken = set(draft.taken)
        lines = Writer(draft, program).lines()
        draft.taken = taken
        try:
            graph = build_graph("".join(f"{text}\n" for text, _ in lines), file)
            graph = replace(graph, warnings=())  # data that seem unused are there for their sizes
            return Translation(graph, [each.place.span if each else None for _, each in lines], draft.moved)
        except ModelError as error:
            found = {lines[int(line) - 1][1]: key for line, key in _OUT_OF_DOMAIN.findall(str(error))}
            fresh = {(each.place.start, each.name, key) for each, key in found.items() if each} - guarded
            if not fresh:
                raise _in_source(error, lines) from None
        guarded |= fresh
        draft.rewrite(lambda each: keep_in_domain(draft, each, found[each]) if each in found else [each])  # noqa: B023


def _in_source(error: ModelError, lines: list[Line]) -> ModelError:
    text, relation = lines[error.line - 1] if error.line else ("", None)
    cause = re.sub(r" on line \d+", "", error.cause)
    shown = f"In .vir this is: {text.partition('#')[0].strip()[:300]}" if text else error.suggestion
    return refusal(relation.place if relation else None, cause, shown)
