"""Predict new rows a chunk at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from virdsl.data.binding.binder import Binder, required_of_new_data
from virdsl.data.parts.inputs import Inputs, assemble
from virdsl.data.parts.layout import Layout
from virdsl.data.parts.partitions import Chunk, incomplete_rows, shard_of, without_rows
from virdsl.data.row_sources.base import length_of
from virdsl.errors import DataError
from virdsl.language.graph.axis_order import statement_using_order
from virdsl.language.graph.rows import rows_are_separate
from virdsl.results.posterior.posterior import Posterior
from virdsl.results.prediction.new_groups import grown_axes
from virdsl.results.prediction.predictive import predict


def predict_in_parts(
    posterior: Posterior, data: Any, level: float, bind: Any, drop_missing: bool, names: Sequence[str] | None
) -> Iterator[tuple[dict[str, Any], list[str]]]:
    """The tables and the warnings of each chunk. Rows are numbered as they would be if they all came at once."""
    graph, training = posterior.graph, posterior.dataset
    axis = training.row_axis or ""
    observed = [variable for variable in graph.variables.values() if variable.observed]
    on_rows = [v for v in graph.variables.values() if axis in v.axes and v.role in ("data", "latent")]
    on_rows += map(posterior.variable, names or ())
    if not any(axis in variable.axes for variable in observed):
        raise DataError('Predicting in parts needs a row axis. Name it in the fit, as in rows="N".')
    for statement in (statement for variable in on_rows for statement in variable.statements):
        if not rows_are_separate(graph, [statement], axis):
            raise DataError(
                f"{statement.target.name} cannot be predicted in parts, since line {statement.span.line} of the model "
                "uses other rows, or a row's position. Use stream=False (--no-stream)."
            )
    inputs, required = Inputs(graph, data, None, []), required_of_new_data(graph, training, axis, False)
    layout = Layout(inputs, Binder(graph, axis, fitted=training), bind, required, drop_missing)
    first = True
    for numbers, chunk in _numbered_chunks(layout):
        contents = [(layout.slots[n], layout.slots[n].content(columns)) for n, columns in chunk.items()]
        new = Binder(graph, axis, fitted=training).run(
            assemble([*contents, *layout.rest]), bind, False, required, False
        )
        for grown in grown_axes(posterior, new):
            if ordered := statement_using_order(graph, grown, shift=False):
                raise DataError(
                    f"New labels of {grown} cannot be placed a part at a time, since line {ordered.span.line} of the "
                    "model depends on their order. Use stream=False (--no-stream)."
                )
        tables, messages = predict(posterior, replace(new, labels={**new.labels, axis: numbers}), level, names)
        for table in tables.values():
            table.attrs["notes"] += [*inputs.notes, *new.notes]
        yield {name: table for name, table in tables.items() if first or axis in graph.variables[name].axes}, messages
        first = False
    if first:
        raise DataError("Each of the rows has a missing cell, so drop_missing leaves no rows.")


def _numbered_chunks(layout: Layout) -> Iterator[tuple[tuple[str, ...], Chunk]]:
    """Each with the numbers that its rows had before any were dropped."""
    selection, before = layout.selection, 0
    for partition, computed in shard_of(layout.partitions):
        for chunk in replace(selection, drop_missing=False).chunks(partition, computed):
            length = length_of(next(iter(chunk.values())))
            dropped = incomplete_rows(chunk, selection.labels) if selection.drop_missing else np.zeros(length, bool)
            if kept := without_rows(chunk, dropped):
                yield tuple(str(before + row + 1) for row in np.flatnonzero(~dropped).tolist()), kept
            before += length


def join_tables(pieces: list[dict[str, Any]]) -> dict[str, Any]:
    import pandas as pd

    joined = {}
    for name in pieces[0]:
        tables = [piece[name] for piece in pieces if name in piece]
        attrs = {key: list(dict.fromkeys(x for table in tables for x in table.attrs[key])) for key in tables[0].attrs}
        joined[name] = pd.concat(tables)
        joined[name].attrs = attrs
    return joined
