"""What the analyzer derives. `explain` prints these objects, and the backends read them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from virdsl.compiler.augment.joint import Joint, SiteModel, Unknown
from virdsl.compiler.augment.translate import axis_size
from virdsl.compiler.request import Request
from virdsl.errors import Span
from virdsl.language.algebra.build import terms_of
from virdsl.language.algebra.expr import ONE, ZERO, Expr, Index, Moment, Range, Ref, Sum
from virdsl.language.algebra.indexed import at, transform
from virdsl.language.graph.nodes import Graph
from virdsl.language.graph.rows import row_axes_of

# A statistic of x: a number k stands for x^k. The others are "log", "log_square", "log1m", "logdet", "inverse",
# "stick_base", "polya_gamma" (with "polya_gamma_shape"), "indicator" for a finite x, and "outer" for x x' in a block.
Kind = float | str


@dataclass(frozen=True)
class Contribution:
    """What one source line adds to the coefficient of a statistic, which is a natural parameter."""

    statistic: Kind
    value: Expr
    span: Span


@dataclass(frozen=True)
class Conditional:
    """The elements of `unknown` are independent given the rest, and their `power`-th powers have this family.

    Parameters are written at `unknown.indices`; a Categorical's also at `category`. `truncated` says that the
    unknown's bounds cut into the family's support. `collapsed` says that auxiliary variables were integrated out.
    """

    unknown: Unknown
    family: str
    parameters: dict[str, Expr]
    contributions: tuple[Contribution, ...]
    power: float = 1
    truncated: bool = False
    category: Index | None = None
    collapsed: bool = False

    @property
    def members(self) -> tuple[Unknown, ...]:
        return (self.unknown,)


@dataclass(frozen=True)
class Fallback:
    """No family fits, because of `reason` on the line `cause`.

    `log_density`, at `unknown.indices` less any event ones, adds the terms that touch each element. Along each of
    those axes, elements `periods` apart share no term; a period of 0 means one at a time. `from_prior` says that
    the variable has no children, so that its own distribution is its conditional.
    """

    unknown: Unknown
    log_density: Expr
    periods: tuple[int, ...]
    cause: Span
    reason: str
    from_prior: bool = False
    collapsed: bool = False

    @property
    def members(self) -> tuple[Unknown, ...]:
        return (self.unknown,)

    @property
    def coupled(self) -> bool:
        return any(period != 1 for period in self.periods)


@dataclass(frozen=True)
class Chain:
    """A finite variable whose elements are coupled only to their neighbours along `axis`.

    Its log density adds up `logits`, at its indices and an element's `value`, and `links`, which also depend on the
    value `before`.
    """

    unknown: Unknown
    axis: int
    before: Index
    value: Index
    logits: Expr
    links: Expr
    collapsed: bool = False

    @property
    def members(self) -> tuple[Unknown, ...]:
        return (self.unknown,)


@dataclass(frozen=True)
class Slot:
    """Where a variable lies in a part: its axes `batch` are the part's, and its others fill positions after `start`."""

    unknown: Unknown
    batch: tuple[int, ...]
    start: Expr

    @property
    def inner(self) -> tuple[int, ...]:
        return tuple(axis for axis in range(len(self.unknown.indices)) if axis not in self.batch)

    @property
    def length(self) -> Expr:
        length: Expr = ONE
        for axis in self.inner:
            length *= self.unknown.ranges[axis].length
        return length

    def locate(self, ref: Ref) -> tuple[Expr, ...]:
        """The indices in the part of one element of the variable."""
        offset: Expr = ONE - 1
        for axis in self.inner:
            positions = self.unknown.ranges[axis]
            offset = offset * positions.length + ref.indices[axis] - positions.first
        return *(ref.indices[axis] for axis in self.batch), self.start + offset + 1


@dataclass(frozen=True)
class Part:
    """Variables stacked into the vector `name`, one for each value of `batch`. `row` and `column` run along it.

    With `lags`, vectors up to that far apart along the last batch axis are coupled.
    """

    name: str
    slots: tuple[Slot, ...]
    batch: tuple[Index, ...]
    row: Index
    column: Index
    lags: int = 0

    @property
    def indices(self) -> tuple[Index, ...]:
        return *self.batch, self.row

    @property
    def positions(self) -> Range:
        return self.row.range

    def locate(self, ref: Ref) -> tuple[Expr, ...] | None:
        """The indices in this part of an element of a member or of the stacked vector; None for any other."""
        if ref.name == self.name:
            return ref.indices
        return next((slot.locate(ref) for slot in self.slots if slot.unknown.name == ref.name), None)


@dataclass(frozen=True)
class LowRank:
    """A precision of design' diag(weight) design + diag(diagonal), and a linear term design' response + linear."""

    along: Index
    design: Expr
    weight: Expr
    response: Expr
    diagonal: Expr
    linear: Expr


@dataclass(frozen=True)
class PriorScale:
    """A number whose `power` multiplies the part `diagonal` of a wide block's precision, and nothing else of the block.

    `log_density` has the terms that hold it, where the block is zero. Under a logit link, `uncentred` is its log
    density with the link as written and the block moving in step, from where it was at the value `before`.
    """

    unknown: Unknown
    power: float
    diagonal: Expr
    log_density: Expr
    uncentred: Expr | None = None

    @property
    def before(self) -> Expr:
        return Moment("local", "before", ())


@dataclass(frozen=True)
class Block:
    """Jointly Gaussian variables, with log density -x'Qx/2 + h'x. A dense block is a `bulk` without batch axes.

    `precision` is at (*bulk.batch, bulk.row, bulk.column), with `lag` (from 1, for no lag) before the last two if the
    bulk has lags, and `linear` at bulk.indices. A dense `border` has its own two, and `cross` at (*bulk.indices,
    border.column). A `scanned` block has one variable, whose elements are updated one after another.
    """

    bulk: Part
    precision: Expr
    linear: Expr
    contributions: tuple[Contribution, ...]
    lag: Index | None = None
    border: Part | None = None
    cross: Expr | None = None
    border_precision: Expr | None = None
    border_linear: Expr | None = None
    scanned: bool = False
    low_rank: LowRank | None = None  # set if the block is wide
    scale: PriorScale | None = None  # what a wide block's update moves first, with the block integrated out
    ridge: LowRank | None = None  # set if it is not, and all rows have the same weight
    collapsed: bool = False

    @property
    def parts(self) -> tuple[Part, ...]:
        return (self.bulk, self.border) if self.border else (self.bulk,)

    @property
    def members(self) -> tuple[Unknown, ...]:
        return tuple(slot.unknown for part in self.parts for slot in part.slots)


@dataclass(frozen=True)
class Site:
    """With `calibrate`, an unknown is integrated out, and expectation propagation refits the term that it leaves."""

    unknown: Unknown
    model: SiteModel
    collapsed: bool = False

    @property
    def members(self) -> tuple[Unknown, ...]:
        return (self.unknown,)


@dataclass(frozen=True)
class Coordinate:
    """How a variable joins a joint block: it is `value`, a function of the coordinate `element` that has no bounds.

    `kind` is the runtime's word for that function, and `log_slope` the log of its Jacobian. A non-centred effect joins
    multiplied by its `scale`. All are written at the unknown's indices.
    """

    unknown: Unknown
    kind: str
    element: Ref
    value: Expr
    log_slope: Expr = ZERO
    scale: Expr = ONE

    @property
    def is_changed(self) -> bool:
        return self.element != self.unknown.element


@dataclass(frozen=True)
class Predictor:
    """`element`, at a term's rows and then any `inner` index, stands for `value`, which is linear in the block."""

    element: Ref
    inner: tuple[Index, ...]
    value: Expr
    coefficients: tuple[Expr, ...]


@dataclass(frozen=True)
class BlockTerm:
    """The sum over `rows` of `body`, a function of the predictors, with its slope in each.

    `curvatures` are minus its second derivatives, for each pair of predictors in order, with the indices of each.
    """

    rows: tuple[Index, ...]
    predictors: tuple[Predictor, ...]
    body: Expr
    slopes: tuple[Expr, ...]
    curvatures: tuple[tuple[Expr, tuple[Index, ...]], ...]
    gaussian: bool
    span: Span

    @property
    def is_fixed_quadratic(self) -> bool:
        """Whether it is Gaussian in one predictor, whose design is the same in every sweep and every batch."""
        (first, *others), batched = self.predictors, any(index.range.batched for index in self.rows)
        return self.gaussian and not (others or first.inner or batched or any(c.varies for c in first.coefficients))

    def _replaced(self, expr: Expr, value: Callable[[Predictor], Expr]) -> Expr:
        own = {predictor.element.name: predictor for predictor in self.predictors}

        def rule(node: Expr) -> Expr:
            if isinstance(node, Ref) and node.name in own:
                return at(value(own[node.name]), (*self.rows, *own[node.name].inner), node.indices)
            return node

        return transform(expr, rule)

    def written_out(self, expr: Expr) -> Expr:
        return self._replaced(expr, lambda predictor: predictor.value)

    def at_zero(self, expr: Expr) -> Expr:
        return self._replaced(expr, lambda _: ZERO)


@dataclass(frozen=True)
class JointBlock:
    """Variables that form one Gaussian vector, `name`, and all the terms that hold any of them."""

    name: str
    coordinates: tuple[Coordinate, ...]
    terms: tuple[BlockTerm, ...]
    collapsed: bool = False
    rugged: bool = False  # whether it is in a curve, which may give it several modes

    @property
    def members(self) -> tuple[Unknown, ...]:
        return tuple(coordinate.unknown for coordinate in self.coordinates)

    @property
    def gaussian(self) -> bool:
        return all(term.gaussian for term in self.terms)

    @property
    def added(self) -> dict[str, tuple[Range, ...]]:
        """The names that it brings in, of coordinates and predictors, and their axes."""
        found = {each.element.name: each.unknown.ranges for each in self.coordinates if each.is_changed}
        for term in self.terms:
            found |= {p.element.name: tuple(index.range for index in (*term.rows, *p.inner)) for p in term.predictors}
        return found

    @cached_property
    def totals(self) -> list[BlockTerm]:
        """Gaussian terms in a fixed sum of effects that other statements read one by one, as a constraint is."""
        prior = {each.element.name: each.unknown.span for each in self.coordinates}
        summed: list[tuple[BlockTerm, str]] = []
        picked: set[str] = set()
        for term in self.terms:
            for part in (part for predictor in term.predictors for part in terms_of(predictor.value)):
                names = prior.keys() & part.latents
                if any(isinstance(node, Sum) and names.intersection(node.latents) for node in part.walk()):
                    summed += [(term, name) for name in names]
                else:
                    picked |= {name for name in names if term.span != prior[name]}
        found = [term for term, name in summed if name in picked and term.is_fixed_quadratic]
        return [term for term in self.terms if term in found]

    def position_of(self, ref: Ref) -> Expr:
        """Where an element of a coordinate lies in the vector, counted from 0."""
        slot = Slot(self.members[0], (), ZERO)
        for coordinate in self.coordinates:
            slot = replace(slot, unknown=coordinate.unknown)
            if coordinate.element.name == ref.name:
                break
            slot = replace(slot, start=slot.start + slot.length)
        return slot.locate(ref)[-1] - 1


Update = Conditional | Fallback | Chain | Block | Site | JointBlock


def is_normal(update: Update) -> bool:
    return isinstance(update, Block | JointBlock) or (isinstance(update, Conditional) and update.family == "Normal")


@dataclass(frozen=True)
class SummedOut:
    """A discrete variable that a move sums out and then draws, with `logits` at its indices and its `value`.

    For a binary one they are log odds, and for a count `value` is a place in its window.
    """

    unknown: Unknown
    value: Index | None
    logits: Expr


@dataclass(frozen=True)
class BlockMove:
    """A Gibbs move of a whole block, and of `scales` with the block whitened. The block may be empty.

    `log_density` has the block's Gaussian terms and the scales' own. `given` are the other unknowns that the move
    reads. It is `closed` if every member also has a closed form, and it is then kept only if those mix slowly.
    """

    block: JointBlock
    scales: tuple[Coordinate, ...]
    log_density: Expr
    given: tuple[str, ...]
    closed: bool
    summed: tuple[SummedOut, ...] = ()

    @property
    def scale_unknowns(self) -> tuple[Unknown, ...]:
        return tuple(scale.unknown for scale in self.scales)

    @property
    def variables(self) -> tuple[Unknown, ...]:
        return *self.block.members, *self.scale_unknowns


@dataclass(frozen=True)
class SelectorMove:
    """Metropolis steps of a small discrete variable with `gaussians` integrated out, which are then drawn again.

    `log_density` has the terms that hold it, and `given` are the other unknowns that the move reads.
    """

    unknown: Unknown
    gaussians: tuple[Block | Conditional, ...]
    log_density: Expr
    given: frozenset[str]

    @property
    def variables(self) -> tuple[Unknown, ...]:
        return self.unknown, *(member for update in self.gaussians for member in update.members)


@dataclass(frozen=True)
class Plan:
    """`updates` is one sweep, in order. `opening` runs `opening_passes` times first, to settle the start values."""

    graph: Graph
    request: Request
    joint: Joint
    updates: tuple[Update, ...]
    opening: tuple[Update, ...] = ()
    opening_passes: int = 1
    moves: tuple[BlockMove, ...] = ()  # these end a sweep
    selectors: tuple[SelectorMove, ...] = ()  # and these come just before them

    @cached_property
    def _row_lengths(self) -> set[Expr]:
        return {axis_size(self.graph, axis) for axis in row_axes_of(self.graph, self.request.row_axis)}

    def is_on_rows(self, unknown: Unknown) -> bool:
        """Whether its first axis is the rows. An auxiliary variable has no axes by name, so lengths are compared."""
        return bool(unknown.ranges) and unknown.ranges[0].last in self._row_lengths

    @property
    def stretched(self) -> list[Block]:
        """The blocks that end a sweep by moving in step with their scale."""
        return [u for u in self.updates if isinstance(u, Block) and u.scale and u.scale.uncentred is not None]

    @property
    def joint_blocks(self) -> list[JointBlock]:
        return [*(u for u in self.updates if isinstance(u, JointBlock)), *(move.block for move in self.moves)]

    def update_of(self, name: str) -> Update:
        return next(update for update in self.updates if any(member.name == name for member in update.members))
