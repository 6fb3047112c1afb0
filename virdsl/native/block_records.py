"""The records of a block's move, from the runtime's objects for it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from virdsl.native.declarations import NotCompiled
from virdsl.native.kernels.block import designs, layouts, roots
from virdsl.native.kernels.block.target import Move, Near
from virdsl.native.kernels.block.tuning import Tuning
from virdsl.runtime.joint.elimination import Elimination
from virdsl.runtime.joint.sums import merge_keys
from virdsl.runtime.moves.tuning import MOST_CURVATURES, MOST_SCALES

HISTORY = 1000  # draws of the scales, to which their proposal is fitted
FLAGS = ("active", "fresh", "members_too", "scales_too", "sweeps")


class Places:
    """Where the entries of the precision lie in a root's vector."""

    def __init__(self, plan: Elimination) -> None:
        self.plan, self.cross = plan, plan.zero + 1
        self.border = self.cross + plan.border * plan.bulk
        self.linear = self.border + plan.border**2
        self.size = self.linear + plan.size
        entries = np.concatenate([plan.below[:0], *(level.targets[level.target] for level in plan.levels)])
        columns, rows = np.divmod(plan.below, plan.bulk or 1)
        starts = np.searchsorted(columns, np.arange(plan.eliminated + 1))
        self.pattern = roots.Pattern(starts=starts, rows=rows, targets=entries)

    def of(self, first: Any, second: Any) -> Any:
        """For coordinates in the root's order."""
        high, low, bulk, border = np.maximum(first, second), np.minimum(first, second), self.plan.bulk, self.plan.border
        outer = np.where(
            low < bulk, self.cross + (high - bulk) * bulk + low, self.border + (low - bulk) * border + high - bulk
        )
        inner = high < bulk
        outer[inner] = self.plan.bulk_places(high[inner], low[inner])
        return outer

    def new_root(self) -> roots.Root:
        plan, whole = self.plan, np.zeros(self.size)
        return roots.Root(
            pattern=self.pattern,
            whole=whole,
            pivots=whole[: plan.eliminated],
            below=whole[plan.eliminated : plan.tail_start],
            tail=whole[plan.tail_start : plan.zero].reshape(plan.tail, plan.tail),
            cross=whole[self.cross : self.border].reshape(plan.border, plan.bulk),
            border=whole[self.border : self.linear].reshape(plan.border, plan.border),
            linear=whole[self.linear :],
            mean=np.zeros(plan.size),
        )

    def cost(self) -> float:
        """Roughly, the microseconds that one factorisation takes."""
        plan = self.plan
        dense = plan.tail**3 + plan.border**3 + 3 * plan.border * (plan.bulk * plan.border + plan.tail**2)
        return (
            0.01 * plan.size
            + 0.001 * (self.size + len(self.pattern.targets) + plan.border * len(plan.below))
            + 2e-5 * dense
        )


def layout_record(layout: Any) -> layouts.Layout:
    members, first = [], 0
    for member, start in zip(layout.members, layout.starts, strict=True):
        known = math.nan if member.free is None else np.where(member.free, math.nan, member.known)
        ends = {"lower": -math.inf if member.lower is None else member.lower, "known": known}
        ends["upper"] = math.inf if member.upper is None else member.upper
        cells = {key: np.full(member.size, value, float).reshape(-1) for key, value in ends.items()}
        kind, width = layouts.KINDS.index(member.kind), member.size[-1] if member.size else 1
        members.append(layouts.Member(kind=kind, start=start, first=first, width=width, **cells))
        first += math.prod(member.size)
    return layouts.Layout(members=members, reach=layout.reach)


def curvature_rows(design: Any) -> tuple[Any, int]:
    """The generated code gives a block of rows for each two predictors."""
    rows, count = np.zeros((design.depth, design.depth), np.int64), 0
    for first, second in itertools.combinations_with_replacement(design.spans, 2):
        block = rows[first, second]
        block[...] = np.arange(count, count := count + block.size).reshape(block.shape)
    return np.triu(rows) + np.triu(rows, 1).T, count


def design_record(design: Any, places: Places, curved: bool) -> designs.Design:
    rank, count = places.plan.rank, design.count
    weights, positions, picked, owners, starts, middles = [], [], list[Any](), [], [0], []
    for number, columns in enumerate(design.columns):
        used = columns.dense.any(axis=0)
        weights += list(columns.dense.T[used])
        positions += list(rank[columns.shared[used]])
        middles.append(len(weights))
        for own, where in zip(columns.weights.T, columns.picked.T, strict=True):
            if own.any():
                positions.append(len(picked))
                weights.append(own)
                picked.append(rank[where])
        owners += [number] * (len(weights) - starts[-1])
        starts.append(len(weights))
    record = designs.Design(offsets=design.offset, starts=starts, middles=middles, positions=positions)
    record.weights, record.picked = np.reshape(weights, (len(weights), count)), np.reshape(picked, (len(picked), count))
    rows, record.curvature_count = curvature_rows(design) if curved else (np.zeros((0, 0)), 0)
    record.curvature_rows = rows
    record.pairs, record.places = _pairs(record, np.array(owners if curved else [], int), places)
    return record


def _pairs(design: designs.Design, owners: Any, places: Places) -> tuple[Any, Any]:
    a, b = np.triu_indices(len(owners))
    shared, positions = np.arange(len(owners)) < design.middles[owners], design.positions
    both = shared[a] & shared[b]
    found = np.empty(len(a), np.int64)
    first, second = positions[a[both]], positions[b[both]]
    found[both] = 2 * places.of(first, second) + ((first == second) & (a != b)[both])
    found[~both] = np.arange(-np.count_nonzero(~both), 0)
    by_row = np.empty((int((~both).sum()), design.weights.shape[1]), np.int64)
    for out, pair in zip(by_row, zip(a[~both], b[~both], strict=True), strict=True):
        first, second = (np.full(len(out), positions[t]) if shared[t] else design.picked[positions[t]] for t in pair)
        out[:] = 2 * places.of(first, second) + (first == second) * (pair[0] != pair[1])
    return np.column_stack([a, b, design.curvature_rows[owners[a], owners[b]], found]), by_row


class BlockRecords:
    """What the chains share. `varying` are the Gaussian terms with no multiplier, and whether each has curvatures."""

    def __init__(self, data: Any, steady: bool, smooth: Sequence[Any], varying: Sequence[tuple[Any, bool]]) -> None:
        self.data, self.smooth, layout = data, smooth, data.layout
        terms = [*((design, True) for design in smooth), *varying]
        if any(design.depth**2 * design.count > MOST_CURVATURES for design in smooth):
            raise NotCompiled("the move of its Gaussian block has a term with too many predictors")
        keys = merge_keys([*(part.keys for part in data.parts), *(each.pattern[0] for each, curved in terms if curved)])
        plan = Elimination(keys, layout.size, in_loops=True)
        if len(plan.anchors):
            raise NotCompiled("the move of its Gaussian block has a term in the sum of many effects")
        if not plan.exact:
            raise NotCompiled("the move of its Gaussian block has too many crossed effects to factorise")
        self.places = places = Places(plan)
        records = [design_record(design, places, curved) for design, curved in terms]
        self.sizes = [(0, 0)]  # of the predictors and of the curvatures, up to each term
        for record in records:
            record.first, record.first_curvature = self.sizes[-1]
            curvatures = record.curvature_count * record.offsets.shape[1]
            self.sizes.append((record.first + record.offsets.size, record.first_curvature + curvatures))
        parts = [self._entries(part) for part in data.parts]
        self.shared = {
            "steady": steady,
            "layout": layout_record(layout),
            "scale_layout": layout_record(data.scales),
            "rugged": layout.rugged,
            "order": plan.order,
            "diagonal": places.of(*[np.arange(layout.size)] * 2),
            "fixed": np.flatnonzero(layout.fixed),
            "bounded": plan.rank[layout.bounded],
            "bounds": np.array([layout.lower[layout.bounded], layout.upper[layout.bounded]]),
            "part_starts": np.cumsum([0, *(len(where) for where, _ in parts)]),
            "part_places": np.concatenate([where for where, _ in parts]),
            "part_values": np.concatenate([values for _, values in parts]),
            "smooth": records[: len(smooth)],
            "varying": records[len(smooth) :],
            "smooth_size": self.sizes[len(smooth)][0],
        }

    def _entries(self, sums: Any) -> tuple[Any, Any]:
        rank = self.places.plan.rank
        where = self.places.of(*rank[list(np.divmod(sums.keys, len(rank) or 1))])
        where, values = np.concatenate([where, self.places.linear + rank]), np.concatenate([sums.entries, sums.linear])
        return where[values != 0], values[values != 0]

    def new_move(self) -> Move:
        layout, scales, (predictors, curvatures) = self.data.layout, self.data.scales, self.sizes[-1]
        members, values = (sum(math.prod(each.size) for each in own.members) for own in (layout, scales))
        smooth, curved = self.sizes[len(self.smooth)]
        count, choices = scales.size * (scales.size <= MOST_SCALES), 3 if self.smooth else 1
        vectors = {"members": members, "theta": layout.size, "position": layout.size, "scales": values}
        vectors |= {"eta": predictors, "slopes": predictors, "curvatures": curvatures}
        learnt = {"sites": 2 * smooth + curved, "pool": 2 * smooth + curved, "origin": count, "powers": count}
        shapes = {"watch": (5, layout.size + scales.size), "history": (HISTORY, count), "centre": count}
        shapes |= {"root": (count, count), "spread": (count, count)}
        return Move(
            tuning=Tuning(**{name: np.zeros(shape) for name, shape in (learnt | shapes).items()}),
            multipliers=np.ones(len(self.data.parts)),
            site_curvatures=np.zeros((choices, curved)),
            site_sums=np.zeros((choices, self.places.size)),
            **{name: Near(root=self.places.new_root(), scales=np.zeros(values)) for name in ("here", "there")},
            **{name: np.zeros(size) for name, size in vectors.items()},
            **self.shared,
        )

    def load(self, move: Move, first: Any, learnt: dict[str, Any] | None) -> None:
        """`first` is the runtime's move, as `start` made it."""
        tuning, count = move.tuning, len(move.tuning.origin)
        if learnt is None:
            learnt = {
                name: 0 * value if np.ndim(value) == 0 else np.zeros(value.shape)
                for name, value in tuning.contents().items()
            }
            learnt |= {name: getattr(first, name) for name in FLAGS}
            learnt |= {"angle": 0.5, "jumped": 0.5, "leapt": 0.8, "turns": 1, "root": np.eye(count)}
            learnt["stride"] = 0.5 / math.sqrt(count or 1)
        tuning.restore(learnt)
        move.rounds, move.worthwhile_below = first.rounds, self._worthwhile_below(first.closed)
        move.closed, move.disperses = first.closed, not first.closed and all(each.single for each in self.smooth)
        move.has_here = move.choices = 0

    def _worthwhile_below(self, effort: int) -> float:
        """The runtime's `is_worthwhile`, with the microseconds of compiled code. Each draw also costs its summary."""
        if not self.data.layout.size and self.data.scales.size > MOST_SCALES:
            return 0.0
        smooth_rows = sum(design.count for design in self.smooth)
        rows = max([smooth_rows, *(design.count for design, _, _ in self.data.fixed)])
        others = 4 + effort * (0.03 + 0.0005 * rows) + 0.1 * smooth_rows
        rate = 0.5 * others / (5 + 0.003 * rows + 0.05 * smooth_rows + self.places.cost())
        return max(rate, min(3 * rate, 0.15))
