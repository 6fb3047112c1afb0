"""Choose blocks of jointly Gaussian variables, so that no block is denser than its members need."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from virdsl.compiler.augment.joint import Term, Unknown
from virdsl.compiler.conjugacy.coupling import Summand, own_reach, reach, summands
from virdsl.compiler.request import Request
from virdsl.language.algebra.expand import degree, holds
from virdsl.language.algebra.expr import ONE, Range, Ref, Size
from virdsl.language.algebra.indexed import refs_of


@dataclass
class Group:
    """Variables with the axes that they have in common as `batch`, and any dense ones that border them."""

    members: list[Unknown]
    batch: dict[str, tuple[int, ...]]
    lags: int = 0
    scanned: bool = False
    alone: bool = False
    border: list[Unknown] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return [member.name for member in self.members + self.border]

    @property
    def batch_ranges(self) -> tuple[Range, ...]:
        first = self.members[0]
        return tuple(first.ranges[axis] for axis in self.batch[first.name])

    @property
    def elementwise(self) -> bool:
        """Whether it is just one variable with independent elements."""
        first = self.members[0]
        return self.names == [first.name] and not self.lags and len(self.batch_ranges) == len(first.indices)


def is_wide(unknowns: Sequence[Unknown], request: Request) -> bool:
    wide = [Range(ONE, Size(axis)) for axis in request.wide_axes]
    return any(positions in wide for unknown in unknowns for positions in unknown.ranges)


def _quadratic(terms: Sequence[Term], names: Sequence[str]) -> list[Summand]:
    return [part for part in summands(terms, names) if degree(part.body, names) == 2]


def map_axes(unknown: Unknown, terms: Sequence[Term]) -> list[Range]:
    """Those along which data tie its elements in pairs, by Gaussian terms."""
    read = [refs_of(part.body, [unknown.name]) for part in _quadratic(terms, [unknown.name])]
    return [
        positions
        for axis, positions in enumerate(unknown.ranges)
        if any(len({ref.indices[axis] for ref in refs if isinstance(ref.indices[axis], Ref)}) > 1 for refs in read)
    ]


def is_large_map(unknown: Unknown, terms: Sequence[Term], request: Request) -> bool:
    """Only a joint block keeps such a precision sparse."""
    long = {Range(ONE, Size(axis)) for axis in request.long_axes}.intersection(unknown.ranges)
    may_join = bool(long) and not unknown.bounded and unknown.name not in request.factorize
    return may_join and not long.isdisjoint(map_axes(unknown, terms))


def own_group(unknown: Unknown, terms: Sequence[Term], request: Request, recorded: bool = False) -> Group:
    """`recorded` marks data with missing cells, whose few unknowns do not justify a dense factorisation."""
    spans = own_reach(_quadratic(terms, [unknown.name]), unknown.element)
    scanned = unknown.bounded or unknown.name in request.factorize or (recorded and spans[:1] == [None])
    batch = [axis for axis, span in enumerate(spans) if span == 0]
    banded = [] if scanned else [axis for axis, span in enumerate(spans) if span][:1]
    lags = spans[banded[0]] or 0 if banded else 0
    return Group([unknown], {unknown.name: (*batch, *banded)}, lags, scanned, scanned or recorded)


def choose_blocks(groups: list[Group], terms: Sequence[Term], request: Request) -> list[Group]:
    """Join groups over the same batch axes, then give each dense group to a batched one as its border."""
    joined: list[Group] = []
    for group in groups:
        for earlier in list(joined):
            if merged := _merge(earlier, group, terms):
                joined.remove(earlier)
                group = merged
        joined.append(group)
    for dense in [group for group in joined if not group.batch_ranges and not is_wide(group.members, request)]:
        hosts = [group for group in joined if group.batch_ranges and not group.members[0].local]
        ties = [_shared_terms(host, dense, terms) for host in hosts]
        if any(ties):
            hosts[ties.index(max(ties))].border += dense.members
            joined.remove(dense)
    if request.method == "gibbs":
        _share_borders(joined, terms)
    return joined


def _share_borders(groups: Sequence[Group], terms: Sequence[Term]) -> None:
    """A sampler's blocks may overlap. An intercept that is drawn with each crossed effect in turn mixes with all."""
    borders = [Group(list(group.border), {}) for group in groups if group.border]
    for group in groups:
        if group.batch_ranges and not group.border and not group.members[0].local:
            group.border = next((border.members for border in borders if _shared_terms(group, border, terms)), [])


def _shared_terms(first: Group, second: Group, terms: Sequence[Term]) -> int:
    """How many terms tie the two together; 0 if they are not jointly Gaussian."""
    if first.alone or second.alone:
        return 0
    ours, theirs = set(first.names), set(second.names)
    shared = [term.value for term in terms if holds(term.value, ours) and holds(term.value, theirs)]
    return len(shared) if all(degree(value, ours | theirs) <= 2 for value in shared) else 0


def _merge(first: Group, second: Group, terms: Sequence[Term]) -> Group | None:
    if first.batch_ranges != second.batch_ranges or not _shared_terms(first, second, terms):
        return None
    merged = Group(first.members + second.members, first.batch | second.batch)
    if axes := len(first.batch_ranges):
        parts = _quadratic(terms, merged.names)
        *others, lags = reach(parts, merged.names, axes, lambda ref: [ref.indices[a] for a in merged.batch[ref.name]])
        if lags is None or any(span != 0 for span in others):
            return None
        merged.lags = lags
    return merged
