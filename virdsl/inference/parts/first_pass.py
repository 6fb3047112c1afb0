"""The first pass: check every row, and find the sizes, labels and statistics that the fit fixes."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xxhash

from virdsl.data.binding.binder import Binder, data_variables
from virdsl.data.binding.fields import refuse_gaps
from virdsl.data.binding.sources import Entry, take_settings
from virdsl.data.binding.statistics import compute_statistic, whole_moments, whole_variable
from virdsl.data.checks.censoring import Code, examine_censoring, judge_censoring
from virdsl.data.checks.inspection import Inspector
from virdsl.data.parts.cross_products import Repeated, Scatter, scatter_of
from virdsl.data.parts.inputs import Inputs, Slot, assemble
from virdsl.data.parts.layout import Layout, keys_of
from virdsl.data.parts.moments import Moments, moments_of, statistic_from
from virdsl.data.parts.partitions import Partition, Shard
from virdsl.data.parts.reader import (
    Reader,
    check_cells,
    check_statements,
    late_checks_need_rows,
    late_statements,
    row_statements,
    touches_rows,
)
from virdsl.data.row_sources.base import length_of
from virdsl.data.tables.encoding import NotANumber
from virdsl.data.tables.wording import counted
from virdsl.errors import DataError
from virdsl.evaluation.dataset import Dataset
from virdsl.inference.parts.label_pass import stand_in
from virdsl.inference.parts.runner import Runner
from virdsl.language.graph.checks.extents import check_extents
from virdsl.language.graph.nodes import Graph, SizeOf, Summary
from virdsl.language.graph.rows import counts_rows
from virdsl.language.graph.walk import statements_of


@dataclass(frozen=True)
class Survey:
    """`missing` names the observed variables on the row axis that have missing cells.

    `stand_ins` are made-up rows with the means and cross-products of the real ones, if those were asked for and found.
    """

    reader: Reader
    partitions: list[Partition]
    missing: tuple[str, ...]
    stand_ins: list[Repeated] | None

    @property
    def count(self) -> int:
        outline = self.reader.outline
        return outline.sizes[outline.row_axis or ""]


@dataclass
class _Findings:
    scattering: bool  # until a chunk has no scatter
    scatter: Scatter | None = None
    counts: list[int] = field(default_factory=list)  # of each partition
    hashes: list[bytes] = field(default_factory=list)
    missing: Counter[str] = field(default_factory=Counter)
    moments: dict[str, Moments] = field(default_factory=dict)
    codes: set[Code] = field(default_factory=set)

    def add_moments(self, moments: dict[str, Moments]) -> None:
        for name, new in moments.items():
            self.moments[name] = self.moments[name] + new if name in self.moments else new

    def add_scatter(self, scatter: Scatter | None) -> None:
        self.scattering = self.scattering and scatter is not None
        if not self.scattering or scatter is None:
            self.scatter = None
        else:
            self.scatter = self.scatter + scatter if self.scatter else scatter


def survey(graph: Graph, data: Any, axis: str, options: dict[str, Any], runner: Runner, quadratic: bool) -> Survey:
    """`quadratic` says that the model needs no more of the rows than their means and cross-products."""
    inputs = Inputs(graph, data, options["client"], [])
    layout = Layout(inputs, Binder(graph, axis), options["bind"], data_variables(graph), bool(options["drop_missing"]))
    notes = list(inputs.notes)
    try:
        return _survey(layout, options, runner, quadratic)
    except NotANumber:
        if layout.selection.coded.issuperset(layout.selection.keys):
            raise
    # A column that begins with numbers may be one of categories, such as 1, 2 and 3+, which only all its rows show.
    inputs.notes[:], layout.selection = notes, replace(layout.selection, coded=set(layout.selection.keys))
    return _survey(layout, options, runner, quadratic)


def _survey(layout: Layout, options: dict[str, Any], runner: Runner, quadratic: bool) -> Survey:
    graph, axis = layout.graph, layout.axis or ""
    reader, inspector = _outline(layout, options, runner)
    outline, partitions = reader.outline, layout.partitions
    has_labels = any(variable.values_on and axis in variable.axes for variable in data_variables(graph))
    scattering = quadratic and not has_labels and not late_checks_need_rows(graph, axis)
    found = _pass(reader, inspector, partitions, runner, scattering)
    _settle_count(layout, inspector, found)
    dropped = sum(found.counts) < sum(partition.length for partition in partitions)
    judge_censoring(graph, outline, found.codes | examine_censoring(inspector), dropped)
    # A statistic of other statistics takes another pass.
    while _pending(graph, reader):
        _pass(reader, inspector, partitions, runner, False)
    check_statements(inspector, [each for each in statements_of(graph) if not touches_rows(graph, each, axis)])
    if stand_ins := found.scatter.stand_ins() if found.scatter else None:
        check_statements(inspector, late_statements(graph, axis))  # no later pass will
    outline.coding["streamed"] = xxhash.xxh3_128(b"".join(found.hashes)).hexdigest()
    for name, count in found.missing.items():
        outline.notes.append(f"{name} has {count:,} missing cells. They count as missing, and are not stored.")
    partitions = [partition for partition, count in zip(partitions, found.counts, strict=True) if count]
    return Survey(reader, partitions, tuple(found.missing), stand_ins)


def _outline(layout: Layout, options: dict[str, Any], runner: Runner) -> tuple[Reader, Inspector]:
    """The dataset less its rows, and an inspector of that."""
    graph, axis, chunk = layout.graph, layout.axis or "", stand_in(layout, runner)
    length = length_of(next(iter(chunk.values())))
    contents: list[tuple[Slot, Any]] = [
        (layout.slots[number], layout.slots[number].content(columns)) for number, columns in chunk.items()
    ]
    contents += [(slot, value) for slot, value in layout.rest if slot.name != axis or slot.entry is None]
    contents.append((Slot(axis, axis, Entry(None, "")), length))
    binder = Binder(graph, axis, options["index_base"], notes=layout.inputs.notes)
    found = binder.read(assemble(contents), options["bind"], False, data_variables(graph), False)
    dataset, on_rows = found.dataset, [name for name in found.bounds if axis in graph.variables[name].axes]
    _number_rows(dataset, layout.partitions, [partition.length for partition in layout.partitions])  # before any drop
    consts = {name: float(dataset.values[name]) for name, v in graph.variables.items() if v.role == "const"}
    check_extents(graph, dataset.sizes, consts, dataset.labels)

    used = {key for name in on_rows for key in keys_of(binder.fields[name].parts)}
    keys = [(number, name) for number, columns in chunk.items() for name in columns if (number, name) in used]
    dataset.values = {name: value for name, value in dataset.values.items() if name not in on_rows}
    dataset.labels.pop(axis, None)
    dataset.notes[:] = dict.fromkeys(dataset.notes)
    inspector = Inspector(graph, dataset, {name: b for name, b in found.bounds.items() if name not in on_rows})
    check_cells(inspector, {})
    _find_fixed_statistics(inspector)
    bind = {name: columns for name, columns in (options["bind"] or {}).items() if name in on_rows}
    slots = {number: layout.slots[number] for number in chunk}
    return Reader(graph, dataset, slots, replace(layout.selection, keys=keys), bind), inspector


def _summaries(graph: Graph) -> list[Summary]:
    return [statement for statement in statements_of(graph) if isinstance(statement, Summary)]


def _find_fixed_statistics(inspector: Inspector) -> None:
    """Those that are not over rows."""
    dataset = inspector.dataset
    for summary in _summaries(inspector.graph):
        over_rows = summary.over.last == SizeOf(dataset.row_axis or "")
        if summary.target.name not in dataset.values and not over_rows and inspector.known(summary.value):
            moments = whole_moments(inspector.graph, dataset)
            dataset.values[summary.target.name] = compute_statistic(inspector, summary, moments)


def _pending(graph: Graph, reader: Reader) -> list[Summary]:
    """The statistics that a pass could find now."""
    values, inputs = reader.outline.values, Inspector(graph, reader.outline, {}).inputs
    return [
        summary
        for summary in _summaries(graph)
        if summary.target.name not in values
        and all(name in values or graph.variables[name].role == "data" for name in inputs(summary.value))
    ]


def _pass(
    reader: Reader, inspector: Inspector, partitions: list[Partition], runner: Runner, scattering: bool
) -> _Findings:
    summaries, found = _pending(reader.graph, reader), _Findings(scattering)
    for shard in runner.map(examine, (reader, summaries, scattering), partitions):
        if sum(shard.counts):
            found.add_scatter(shard.scatter)
        found.counts += shard.counts
        found.hashes += shard.hashes
        found.missing += shard.missing
        found.codes |= shard.codes
        found.add_moments(shard.moments)
    if not sum(found.counts):
        raise DataError("Each of the rows has a missing cell, so drop_missing leaves no rows.")
    for summary in summaries:
        name = summary.target.name
        reader.outline.values[name] = statistic_from(inspector, summary, found.moments[name])
        if np.min(found.moments[name].count) < sum(found.counts):
            reader.outline.notes.append(f"{name} is of the cells that are not missing.")
    _find_fixed_statistics(inspector)
    return found


def examine(task: tuple[Reader, list[Summary], bool], shard: Shard) -> _Findings:
    reader, summaries, found = *task[:2], _Findings(task[2])
    wholes = {summary.target.name: whole_variable(reader.graph, summary) for summary in summaries}
    axis = reader.outline.row_axis or ""
    statements = [each for each in row_statements(reader.graph, axis) if not counts_rows(reader.graph, each, axis)]
    for partition, computed in shard:
        count, digest = 0, xxhash.xxh3_128()
        for inspector in reader.read(partition, computed, by_row=False):
            dataset = inspector.dataset
            given = {name: dataset.values[name] for name in inspector.bounds}
            found.add_scatter(scatter := scatter_of(given) if found.scattering else None)
            plain = {
                name: scatter.moments(name) if scatter and given[name].ndim > 1 else moments_of(dataset.values[name])
                for name in set(wholes.values())
                if name
            }
            length = dataset.sizes[axis]
            check_cells(inspector, {name: m.mean for name, m in plain.items() if np.min(m.count) == length})
            check_statements(inspector, statements)
            found.codes |= examine_censoring(inspector)
            moments = {}
            for summary in summaries:
                name, loops = summary.target.name, (summary.over, *summary.loops)
                moments[name] = plain.get(wholes[name] or "") or moments_of(inspector.evaluate(summary.value, loops))
            found.add_moments(moments)
            for name in sorted(inspector.bounds):
                values = dataset.values[name]
                if name in dataset.missing:
                    found.missing[name] += int(np.isnan(values).sum())
                    values = np.where(np.isnan(values), np.inf, values)  # NaN has many bit patterns
                digest.update(values.ravel("K").data)
            count += length
        found.counts.append(count)
        found.hashes.append(digest.digest())
    return found


def _settle_count(layout: Layout, inspector: Inspector, found: _Findings) -> None:
    graph, outline, axis = layout.graph, inspector.dataset, layout.axis or ""
    count, given = sum(found.counts), sum(partition.length for partition in layout.partitions)
    default = graph.variables[axis].default if axis in graph.variables else None
    stated = take_settings(graph, assemble(layout.rest)).get(axis, default)
    if stated not in (None, given):
        raise DataError(f"The sizes of {axis} disagree: it is given as {stated:.0f}, but the data have {given} rows.")
    if count < given:
        refuse_gaps(graph, axis)
        outline.notes.append(f"Dropped {counted(given - count, 'row')} with a missing cell; {count} remain.")
    _number_rows(outline, layout.partitions, found.counts)


def _number_rows(outline: Dataset, partitions: list[Partition], counts: list[int]) -> None:
    axis, before = outline.row_axis or "", 0
    for partition, count in zip(partitions, counts, strict=True):
        partition.before, before = before, before + count
    outline.sizes[axis] = before
    if axis in outline.values:
        outline.values[axis] = np.asarray(float(before))
