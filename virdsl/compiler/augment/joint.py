"""The model in the algebra's terms: statements, unknowns, and the terms of the log joint."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from virdsl.errors import Span
from virdsl.language.algebra.expr import INFINITY, ONE, ZERO, Expr, Index, Num, Range, Ref
from virdsl.language.distributions.base import Distribution
from virdsl.language.distributions.icar import AreaPairs

MINUS_INFINITY = Num(-INFINITY.value)
FINITE = ("binary", "category")  # the supports whose values can be listed
DISCRETE = (*FINITE, "count", "counts")
MATRICES = ("positive_definite", "correlation")


@dataclass(frozen=True)
class Statement:
    """`target ~ distribution(arguments)` for each value of `indices`.

    `weight` multiplies the log density. It is the user's weight, `copies`, times the 0 or 1 of `counted`.
    """

    target: Ref
    indices: tuple[Index, ...]
    distribution: Distribution
    arguments: dict[str, Expr]
    span: Span
    event: tuple[Index, ...] = ()
    lower: Expr = MINUS_INFINITY
    upper: Expr = INFINITY
    left_censored: Expr = ZERO
    right_censored: Expr = ZERO
    weight: Expr = ONE
    outcome: Expr | None = None  # the target's value, in a branch that holds for that value alone
    copies: Expr = ONE
    guard: Expr = ONE  # the part of `weight` that says which instances exist
    ordered: bool = False  # whether the target increases along its last index
    pairs: AreaPairs | None = None

    @property
    def counted(self) -> Expr:
        return ZERO if self.copies == ZERO else self.weight / self.copies

    @property
    def value(self) -> Expr:
        return self.target if self.outcome is None else self.outcome

    @property
    def censored(self) -> Expr:
        return self.left_censored + self.right_censored

    @property
    def truncated(self) -> bool:
        return (self.lower, self.upper) != (MINUS_INFINITY, INFINITY)

    @property
    def inputs(self) -> tuple[Expr, ...]:
        return *self.arguments.values(), self.lower, self.upper

    @property
    def element_indices(self) -> tuple[Index, ...]:
        """The indices that run over the target's elements."""
        return self.indices + self.event[: self.distribution.rank]


@dataclass(frozen=True)
class Cut:
    """`latent` lies above `cut` where `side` is 1 and below where it is -1. Unless `complete`, `side` may be 0."""

    latent: Ref
    indices: tuple[Index, ...]
    side: Expr
    cut: Expr
    span: Span
    complete: bool = True


@dataclass(frozen=True)
class Density:
    """One factor of the joint: `weight * function(**arguments)` is its logarithm, for each value of `indices`."""

    function: Callable[..., Expr]
    arguments: dict[str, Expr]
    indices: tuple[Index, ...]
    span: Span
    weight: Expr = ONE


@dataclass(frozen=True)
class Term:
    """A part of the log joint, already summed. It is a bound of the variable `bound_of`, which knows it as such.

    Unless it is a bound, it is the sum of `body` over `indices`.
    """

    value: Expr
    span: Span
    bound_of: str | None = None
    indices: tuple[Index, ...] = ()
    body: Expr | None = None


@dataclass(frozen=True)
class Unknown:
    """A variable to be inferred. Its bounds, `free` and `known` are written at the indices of `element`.

    The bounds include those of the support. Where `free` is 0 the value is `known`. `one_sided` is (side, cut) when
    that says all that the bounds do.
    """

    element: Ref
    indices: tuple[Index, ...]
    support: str
    statements: tuple[Statement, ...]
    lower: Expr = MINUS_INFINITY
    upper: Expr = INFINITY
    one_sided: tuple[Expr, Expr] | None = None
    free: Expr = ONE
    known: Expr = ZERO
    event: tuple[Index, ...] = ()
    categories: Range | None = None
    own_bounds: tuple[Expr, Expr] | None = None  # all its bounds, if some are set by its other elements
    ordered: bool = False  # whether it increases along its last axis; terms of the log joint say so too
    purpose: str | None = None  # why the compiler added it; None for the user's own variables

    @property
    def name(self) -> str:
        return self.element.name

    @property
    def span(self) -> Span:
        return self.statements[0].span

    @property
    def ranges(self) -> tuple[Range, ...]:
        return tuple(index.range for index in self.indices)

    @property
    def bounded(self) -> bool:
        return (self.lower, self.upper) != (MINUS_INFINITY, INFINITY)

    @property
    def local(self) -> bool:
        """Whether it lies along the batched rows."""
        return bool(self.indices) and self.indices[0].range.batched

    @property
    def finite(self) -> bool:
        return self.support in FINITE


@dataclass(frozen=True)
class Augmentation:
    """An auxiliary variable with its own statement, and what then stands for the density of the user's statement."""

    prior: Statement
    densities: tuple[Density, ...]
    purpose: str
    cut: Cut | None = None
    free: Expr = ONE
    known: Expr = ZERO
    jacobian: tuple[Density, ...] = ()


@dataclass(frozen=True)
class SiteModel:
    """A `threshold` or `logit` term in `predictor`, at an unknown's indices, and the densities that stand in for it."""

    kind: str
    predictor: Expr
    arguments: dict[str, Expr]
    densities: tuple[Density, ...]


@dataclass(frozen=True)
class Imputation:
    """An observed variable without children. Its missing cells leave the joint, and are drawn afterwards.

    Each source is a statement, or for a threshold its target, indices and value.
    """

    element: Ref
    indices: tuple[Index, ...]
    statements: tuple[Statement, ...]
    thresholds: tuple[tuple[Ref, tuple[Index, ...], Expr], ...]


@dataclass(frozen=True)
class Statistic:
    """`function` of `value` along `over`, at `indices`."""

    function: str
    indices: tuple[Index, ...]
    over: Index
    value: Expr
    size: Expr | None


@dataclass
class Joint:
    """`terms` is the augmented log joint; `plain_terms` is the same with the auxiliary variables integrated out."""

    unknowns: dict[str, Unknown]
    terms: list[Term]
    plain_terms: list[Term]
    imputations: list[Imputation] = field(default_factory=list)
    statistics: dict[str, Statistic] = field(default_factory=dict)
    involved: dict[str, tuple[str, ...]] = field(default_factory=dict)  # auxiliary -> the variables it may help
    sites: dict[str, SiteModel] = field(default_factory=dict)  # by unknown; in `terms` only when calibrating
    rows: Range | None = None
    observed: list[Statement] = field(default_factory=list)
    given_case: dict[str, list[Term]] = field(default_factory=dict)  # auxiliary -> its terms, given that its case holds
    in_blocks: set[str] = field(default_factory=set)  # what joint factors have taken, with the names that they add

    @property
    def map_facts(self) -> dict[str, tuple[str, AreaPairs, Range, tuple[Range, ...]]]:
        """By the name under which terms read it: which fact it is, its map's pairs and areas, and its own axes."""
        statements = (statement for unknown in self.unknowns.values() for statement in unknown.statements)
        maps = [(each.pairs, each.event[0].range) for each in statements if each.pairs]
        return {
            pairs.fact(fact).name: (fact, pairs, areas, axes)
            for pairs, areas in maps
            for fact, axes in (("part", (areas,)), ("share", (pairs.pair.range,)), ("parts", ()), ("log_det", ()))
        }

    def terms_for(self, name: str) -> list[Term]:
        """Those from which a variable's update is derived."""
        return self.given_case.get(name, self.terms)


def observed_mask(target: Ref) -> Ref:
    """1 where a cell of this data variable is present."""
    return Ref(f"observed({target.name})", target.indices, domain="binary")
