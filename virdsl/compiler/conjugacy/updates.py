"""What the analyzer derives. `explain` prints these objects, and the backends read them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from virdsl.compiler.augment.joint import Joint, SiteModel, Unknown
from virdsl.compiler.augment.translate import axis_size
from virdsl.compiler.request import Request
from virdsl.errors import Span
from virdsl.language.algebra.expr import ONE, Expr, Index, Range, Ref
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


Update = Conditional | Fallback | Block | Site


def is_normal(update: Update) -> bool:
    return isinstance(update, Block) or (isinstance(update, Conditional) and update.family == "Normal")


@dataclass(frozen=True)
class Stretch:
    """A Gibbs move: `effect` is stretched about `centre` by some t, and `scale` is multiplied by |t|^power.

    The likelihood of t is normal, with this `precision` and `linear` term. `log_prior` has the scale's other terms.
    """

    effect: Unknown
    scale: Unknown
    centre: Expr
    power: float
    precision: Expr
    linear: Expr
    log_prior: Expr


@dataclass(frozen=True)
class Rotation:
    """A Gibbs move: `members` step together along the principal axes of `log_density`, which has all their terms."""

    members: tuple[Unknown, ...]
    log_density: Expr


@dataclass(frozen=True)
class Plan:
    """`updates` is one sweep, in order. `opening` runs `opening_passes` times first, to settle the start values."""

    graph: Graph
    request: Request
    joint: Joint
    updates: tuple[Update, ...]
    opening: tuple[Update, ...] = ()
    opening_passes: int = 1
    moves: tuple[Stretch | Rotation, ...] = ()  # these end a sweep

    @cached_property
    def _row_lengths(self) -> set[Expr]:
        return {axis_size(self.graph, axis) for axis in row_axes_of(self.graph, self.request.row_axis)}

    def is_on_rows(self, unknown: Unknown) -> bool:
        """Whether its first axis is the rows. An auxiliary variable has no axes by name, so lengths are compared."""
        return bool(unknown.ranges) and unknown.ranges[0].last in self._row_lengths

    def update_of(self, name: str) -> Update:
        return next(update for update in self.updates if any(member.name == name for member in update.members))
