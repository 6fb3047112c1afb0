"""Where generated code finds data, sizes and the current state."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from virdsl.compiler.augment.translate import Translator
from virdsl.compiler.backends.code.names import Namespace
from virdsl.compiler.backends.code.tree import Binding, Code, Coder, Stage
from virdsl.compiler.conjugacy.moments import GRID, nodes_of
from virdsl.compiler.conjugacy.updates import Block, BlockTerm, Chain, Plan
from virdsl.errors import ModelError
from virdsl.language.algebra.expr import ONE, Expr, Index, Label, Moment, Range, Ref, Size

TRIAL_GRID = Range(ONE, Size("(trial grid)"))
_SUMS = ("@", ".sum(", "fixed_at_fit(", "scatter_add(", "einsum(", "np.vdot(", "row_quadratic(")


@dataclass(frozen=True)
class Source:
    """An array, and the positions along each of its axes."""

    code: Code
    ranges: tuple[Range, ...]


@dataclass(frozen=True)
class PredictorSource:
    """Predictor `number` of a term, the moments of all its predictors, and the weights of their nodes."""

    term: BlockTerm
    number: int
    moments: Code
    weights: Code


def may_be_sparse(code: Code) -> bool:
    """Whether it is made from sparse data with no sum on the way."""
    if any(mark in code.template for mark in _SUMS):
        return False
    return code.template.startswith("sparse_") or any(map(may_be_sparse, code.parts))


class Sources:
    def __init__(self, plan: Plan, coder: Coder) -> None:
        self.plan, self.coder = plan, coder
        self.state = "s" if plan.request.method == "gibbs" else "q"
        self.attributes = Namespace(["adapt"])
        owners = [*plan.joint.unknowns, *(imputation.element.name for imputation in plan.joint.imputations)]
        self._attributes = {name: self.attributes.new(name) for name in owners}
        self.owners = {attribute: name for name, attribute in self._attributes.items()}
        self.blocks = {part.name: u for u in plan.updates if isinstance(u, Block) for part in u.parts}
        self.stand_ins: dict[str, Source] = {}  # what a fallback is trying
        self.locals: dict[str, Source] = {}  # arrays that the function being written has just drawn
        self.predictors: dict[str, PredictorSource] = {}
        self._added = {name: ranges for block in plan.joint_blocks for name, ranges in block.added.items()}
        self._filling = True
        self._axis = Translator(plan.graph, ()).axis

    def attribute(self, name: str, role: str = "") -> str:
        """The state's attribute for a variable or a block, or for something that goes with one."""
        key = f"{name} {role}".strip()
        if key not in self._attributes:
            crowded = name in self.blocks and len(name) > 30
            wanted = f"{name.split(',')[0]} block" if crowded or (name in self.blocks and "," not in name) else name
            wanted = "block" if any(block.name == name for block in self.plan.joint_blocks) else wanted
            self._attributes[key] = self.attributes.new(f"{wanted} {role}")
            self.owners[self._attributes[key]] = name
        return self._attributes[key]

    def alias(self, name: str, other: str) -> None:
        self._attributes[name] = self.attribute(other)

    def held(self, name: str, role: str = "") -> Code:
        attribute = self.attribute(name, role)
        ranges = self.ranges(name) if name in self.blocks or name in self.plan.joint.unknowns else ()
        indices = [positions.index("") for positions in ranges]
        local = any(positions.batched for positions in ranges)
        text = f"{self.state}.{attribute}"
        return self.coder.make(text, (), indices, stage=Stage.STATE, cheap=True, on_rows=local, about=attribute).code

    def ranges(self, name: str) -> tuple[Range, ...]:
        if name in self._added:
            return self._added[name]
        if name in self.blocks:
            part = next(part for part in self.blocks[name].parts if part.name == name)
            return tuple(index.range for index in part.indices)
        return self.plan.joint.unknowns[name].ranges

    @contextmanager
    def standing_in(self, name: str, argument: str) -> Iterator[None]:
        """Read a variable from the argument of a nested function, which tries values for it."""
        trial = self.coder.make(argument, stage=Stage.TRIAL, cheap=True, on_rows=self.held(name).on_rows, about="trial")
        self.stand_ins[name] = Source(trial.code, self.ranges(name))
        try:
            yield
        finally:
            del self.stand_ins[name]

    def latent(self, name: str) -> Source:
        return self.stand_ins.get(name) or Source(self.held(name), self.ranges(name))

    def moment(self, moment: Moment) -> Source:
        name, statistic = moment.name, moment.statistic
        if statistic == "local":
            return self.locals[name]
        if name in self.predictors:
            return self._predictor_moment(moment)
        factor = self.latent(name)
        if statistic == "trial":
            return Source(factor.code, (*self.ranges(name), TRIAL_GRID))
        ranges = self._moment_ranges(moment, factor.ranges)
        indices = [positions.index("") for positions in ranges]
        suffix = f".{statistic}" + ("" if moment.order is None else f"({moment.order:.17g})")
        return Source(self.coder.view(factor.code, suffix, (), indices).code, ranges)

    def _predictor_moment(self, moment: Moment) -> Source:
        own, ranges = self.predictors[moment.name], self.ranges(moment.name)
        suffix = f".{moment.statistic}[{own.number}]"
        if moment.statistic == "weights":
            return Source(own.weights, (nodes_of(own.term),))
        if moment.statistic == "nodes":
            ranges = (*ranges, nodes_of(own.term))
        elif moment.order is not None:
            ranges = (*ranges, *(index.range for index in own.term.predictors[int(moment.order)].inner))
            suffix = f".cov({own.number}, {moment.order})"
        return Source(self.coder.view(own.moments, suffix, (), [each.index("") for each in ranges]).code, ranges)

    def _moment_ranges(self, moment: Moment, ranges: tuple[Range, ...]) -> tuple[Range, ...]:
        block = self.blocks.get(moment.name)
        border = (block.border.positions,) if block and block.border else ()
        match moment.statistic:
            case "probabilities" | "nodes" | "weights":
                return *ranges, self.plan.joint.unknowns[moment.name].categories or GRID
            case "pairs" if isinstance(chain := self.plan.update_of(moment.name), Chain):
                return *ranges, chain.before.range, chain.value.range
            case "mean_logdet":
                return ranges[:-2]
            case "cov" if block:
                return *ranges[:-1], *([block.lag.range] if block.lag else []), ranges[-1], ranges[-1]
            case "fitted_var" if block and block.low_rank:
                return (block.low_rank.along.range,)
            case "total_fitted_var":
                return ()
            case "cross_cov":
                return ranges + border
            case "border_mean":
                return border
            case "border_cov":
                return border * 2
        return ranges

    def size(self, size: Size) -> Code:
        if size == GRID.last:
            return self.coder.text("GRID_SIZE")
        for own in self.predictors.values():
            if size == nodes_of(own.term).last:
                return self.coder.view(own.weights, ".size").code
        if size == TRIAL_GRID.last:
            return self.coder.view(next(iter(self.stand_ins.values())).code, ".shape[-1]").code
        return self._entry(size.axis)

    def row_count(self) -> Code:
        return self.coder.make("rows.count", stage=Stage.DATA, cheap=True, on_rows=True).code

    def label(self, label: Label) -> Code:
        axis, text = self.coder.text(repr(label.axis)), self.coder.text(repr(label.label))
        return self.coder.make("label_position(data, {0}, {1})", [axis, text], hint=f"{label.axis} {label.label}").code

    def _entry(self, name: str, rows: Sequence[Index] = ()) -> Code:
        # An empty part keeps a batch's array apart from the whole one.
        template = "data[{0}]" + "{1}" * len(rows[:1])
        parts = [self.coder.text(repr(name)), *[self.coder.text("")] * len(rows[:1])]
        return self.coder.make(template, parts, rows, on_rows=bool(rows), hint=name, about=name).code

    @contextmanager
    def with_gaps(self) -> Iterator[None]:
        """Leave missing cells as NaN. Elsewhere they hold a valid value, which a mask then ignores."""
        before, self._filling = self._filling, False
        try:
            yield
        finally:
            self._filling = before

    def data(self, ref: Ref) -> Source:
        """A data array; the batch's part of it if `ref` runs along the batched rows."""
        is_mask = ref.name.startswith("observed(")
        name = ref.name.removeprefix("observed(").removesuffix(")") if is_mask else ref.name
        variable = self.plan.graph.variables[name]
        ranges = tuple(map(self._axis, variable.axes[: len(ref.indices)]))
        first: Expr | None = ref.indices[0] if ref.indices else None
        batched = isinstance(first, Index) and first.range.batched and replace(first.range, batched=False) == ranges[0]
        if batched:
            ranges = (replace(ranges[0], batched=True), *ranges[1:])
        self._check_split(name, ranges)
        indices = [positions.index("") for positions in ranges]
        code = self._entry(name, indices if batched else ())
        if name in self.plan.request.sparse:
            code = self.coder.call("sparse_matrix", code, indices=indices, hint=f"{name} sparse").code
        if is_mask:
            code = self.coder.make(
                "1.0 - np.isnan({0})", [code], indices, binding=Binding.SUM, hint=f"{name} observed"
            ).code
        elif self._filling and name in self.plan.request.missing:
            code = self.coder.call("fill_missing", code, indices=indices, hint=f"{name} filled").code
        return Source(code, ranges)

    def _check_split(self, name: str, ranges: tuple[Range, ...]) -> None:
        rows = self.plan.joint.rows
        if self.plan.request.split and rows and any(not r.batched and r.last == rows.last for r in ranges):
            variable = self.plan.graph.variables[name]
            raise ModelError(
                f"the model cannot be split by rows, because `{name}` is used across rows and not one row at a time",
                (variable.statements[0] if variable.statements else variable).span,
                "Fit it in memory.",
            )
