"""The numbers behind a conditional: data and state as arrays, and a Gaussian block as a dense precision."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from virdsl.compiler.augment.joint import Unknown, observed_mask
from virdsl.compiler.conjugacy.updates import Block, Plan
from virdsl.conditional.evaluator import Evaluator
from virdsl.errors import DataError
from virdsl.evaluation.dataset import Dataset
from virdsl.language.algebra.expr import ONE, Ref
from virdsl.runtime.neighbours import Neighbourhood


def evaluator_for(plan: Plan, dataset: Dataset, state: Mapping[str, Any], subject: str) -> Evaluator:
    """The state is read as it is needed, so that it may leave out what the conditional of `subject` does not use."""
    masks = {observed_mask(Ref(name)).name: name for name in dataset.missing}
    latents: dict[str, Any] = {}

    def lookup(ref: Ref) -> tuple[Any, Sequence[int]]:
        if ref.latent:
            unknown = plan.joint.unknowns[ref.name]
            if ref.name not in latents:
                latents[ref.name] = _from_state(unknown, state, subject, evaluate)
            return latents[ref.name], [int(evaluate(positions.first)) for positions in unknown.ranges]
        if ref.name in plan.joint.map_facts:
            fact, pairs, areas, _ = plan.joint.map_facts[ref.name]
            ends = [evaluate(end, [pairs.pair]) for end in (pairs.first, pairs.second)]
            return getattr(Neighbourhood(ends[0], ends[1], int(evaluate(areas.last))), fact), [1] * len(ref.indices)
        value = dataset.values[masks.get(ref.name, ref.name)]
        value = value.toarray() if hasattr(value, "toarray") else value
        return ~np.isnan(value) if ref.name in masks else value, [1] * len(ref.indices)

    evaluate = Evaluator(lookup, dataset.sizes, dataset.labels)
    return evaluate


def _from_state(unknown: Unknown, state: Mapping[str, Any], subject: str, evaluate: Evaluator) -> Any:
    name, shape = unknown.name, evaluate.shape(unknown.indices)
    if name not in state:
        role = f" It is an auxiliary variable: {unknown.purpose}." if unknown.purpose else ""
        raise DataError(f"The state has no value for `{name}`, which the conditional of `{subject}` needs.{role}")
    try:
        value = np.broadcast_to(np.asarray(state[name], dtype=float), shape)
    except (TypeError, ValueError):
        raise DataError(f"The state's `{name}` must be numbers of shape {shape}.") from None
    if unknown.free != ONE:
        value = np.where(evaluate(unknown.free, unknown.indices), value, evaluate(unknown.known, unknown.indices))
    if not np.isfinite(value).all():
        raise DataError(f"The state's `{name}` must be finite in every element that is unknown.")
    if (
        unknown.categories
        and not np.isin(value, np.arange(1, (count := int(evaluate(unknown.categories.last))) + 1)).all()
    ):
        raise DataError(f"The state's `{name}` must be positions from 1 to {count}.")
    return value


def dense_gaussian(block: Block, evaluate: Evaluator) -> dict[str, Any]:
    """The mean has the variable's shape. The precision is batched over the leading axes that are independent."""
    bulk = block.bulk
    (slot,) = bulk.slots
    unknown, shape = slot.unknown, evaluate.shape(slot.unknown.indices)
    independent = slot.batch[:-1] if block.lag else slot.batch
    leading = next(axis for axis in range(len(shape) + 1) if axis not in independent)
    count, size = math.prod(shape[:leading]), math.prod(shape[leading:])
    cells = (
        np.arange(count * size).reshape(shape).transpose(slot.batch + slot.inner).reshape(evaluate.shape(bulk.indices))
    )
    linear, prec = np.zeros(count * size), np.zeros((count, size, size))
    linear[cells] = evaluate(block.linear, bulk.indices)

    def put(rows: Any, columns: Any, values: Any) -> None:
        rows, columns = rows[..., :, None], columns[..., None, :]
        prec[rows // size, rows % size, columns % size] = prec[rows // size, columns % size, rows % size] = values

    if block.lag:
        bands = evaluate(block.precision, (*bulk.batch, block.lag, bulk.row, bulk.column))
        for lag in range(min(bulk.lags + 1, length := cells.shape[-2])):
            put(cells[..., lag:, :], cells[..., : length - lag, :], bands[..., lag:, lag, :, :])
    else:
        put(cells, cells, evaluate(block.precision, (*bulk.indices, bulk.column)))
    # The unknown cells are conditioned on the known ones, which get their values and rows of the identity.
    free = evaluate(unknown.free, unknown.indices).reshape(count, size, 1) != 0
    known = np.where(free, 0.0, evaluate(unknown.known, unknown.indices).reshape(count, size, 1))
    shift = np.where(free, linear.reshape(count, size, 1) - prec @ known, known)
    prec = np.where(free & free.transpose(0, 2, 1), prec, np.eye(size))
    try:
        mean = np.linalg.solve(prec, shift)
    except np.linalg.LinAlgError:
        raise DataError(
            f"The conditional of `{unknown.name}` is improper for these data and this state: its precision is singular."
        ) from None
    return {"mean": mean.reshape(shape), "prec": prec.reshape(*shape[:leading], size, size)}
