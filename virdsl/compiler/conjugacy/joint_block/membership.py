"""Choose which variables form a joint block, and which scales move with it."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence

from virdsl.compiler.augment.joint import Joint, Statement, Term, Unknown
from virdsl.compiler.conjugacy.coupling import own_reach, summands
from virdsl.compiler.conjugacy.joint_block.coordinates import (
    as_scale,
    coordinates_of,
    has_coordinates,
    in_coordinates,
    is_plain,
)
from virdsl.compiler.conjugacy.updates import Coordinate
from virdsl.language.algebra.expand import degree, holds

_SPREADS = ("sd", "var", "prec", "cov")


class Membership:
    """`open_names` have no closed form given the rest. `barred` may join no block."""

    def __init__(
        self, joint: Joint, terms: Sequence[Term], open_names: Collection[str], barred: Collection[str]
    ) -> None:
        self.joint, self.terms, self.open_names = joint, terms, open_names
        own = [s for unknown in joint.unknowns.values() if not unknown.purpose for s in unknown.statements]
        self.statements = {statement.span: statement for statement in (*own, *joint.observed)}
        walls = [term for term in terms if term.body is None]
        self.eligible = {
            name: unknown
            for name, unknown in joint.unknowns.items()
            if name not in barred and has_coordinates(unknown)
            if not any(name in term.value.latents and not is_own_order(term, unknown) for term in walls)
        }
        self.plain = {name for name, unknown in self.eligible.items() if is_plain(unknown, terms)}
        if any(self.eligible[name].bounded for name in self.plain):
            # A flat prior does not make the scale of a non-centred effect a coefficient.
            effects = [unknown for name, unknown in self.eligible.items() if name in self.plain and not unknown.bounded]
            self.plain -= {name for each in coordinates_of(effects, terms, str) for name in each.scale.latents}

    def smooth_groups(self) -> list[set[str]]:
        """Variables that share a term which leaves one of them without a closed form."""
        groups: list[set[str]] = []
        for term in self.terms:
            statement = self.statements.get(term.span)
            names = [name for name in term.value.latents if name in self.eligible]
            # The scales of a non-centred effect are its hyperparameters, although they are written in this term.
            centred = coordinates_of([self.eligible[name] for name in names if name in self.plain], self.terms, str)
            names = [name for name in names if not any(name in each.scale.latents for each in centred)]
            if statement and any(self._is_seed(name, term, statement) for name in names):
                joined = {name for name in names if self._joins(name, statement)}
                groups = _merged(groups, joined)
        # The parents of a member are its hyperparameters: they form no block of their own on its account.
        members = set().union(*groups)
        return [group for group in groups if not self._are_parents(group, members - group)]

    def _is_seed(self, name: str, term: Term, statement: Statement) -> bool:
        if name not in self.open_names:
            return False
        if statement.target.name == name:
            return name in self.plain and term.body is not None and degree(term.value, [name]) > 2
        if is_spread(name, statement):
            return not statement.target.latent and name in self.plain
        return not statement.target.latent or (degree(term.value, [name]) > 2 and not self._is_effect(statement))

    def _is_effect(self, statement: Statement) -> bool:
        return statement.target.name in self.plain

    def _joins(self, name: str, statement: Statement) -> bool:
        if statement.target.name in self.plain:
            return name == statement.target.name
        if name == statement.target.name:
            return False
        if name in self.plain or name in self.open_names or not is_spread(name, statement):
            return True
        # A spread that a regression multiplies is its intercept.
        beside = {other for value in statement.arguments.values() if name in value.latents for other in value.latents}
        return bool(beside & self.plain & set(self.open_names))

    def _are_parents(self, names: set[str], members: set[str]) -> bool:
        children = (self.statements.get(term.span) for term in self.terms if holds(term.value, names))
        return all(child is None or child.target.name in names | members for child in children) and bool(members)

    def with_gaussian_ties(self, names: set[str], units: Iterable[set[str]]) -> set[str]:
        """With each unit of plain variables that shares a term with them, and bends no term that was quadratic."""
        left = [unit for unit in units if unit <= self.plain and not unit <= names]
        while tied := next((unit for unit in left if self._is_tied(names, unit - names)), None):
            names = names | tied
            left.remove(tied)
        return names

    def _is_tied(self, names: set[str], unit: set[str]) -> bool:
        shared = [term.value for term in self.terms if holds(term.value, names) and holds(term.value, unit)]
        logs = names - self.plain
        return bool(shared) and all(
            degree(value, (names - logs) | unit) <= 2 or degree(value, names - logs) > 2 for value in shared
        )

    def is_lone(self, names: Collection[str]) -> bool:
        """Whether it is one variable whose elements are independent, which one-dimensional methods handle exactly."""
        (name, *others), unknowns = names, self.joint.unknowns
        spans = own_reach(summands(self.terms, [name]), unknowns[name].element)
        return not others and not unknowns[name].ordered and all(span == 0 for span in spans)

    def scales_for(self, members: Sequence[Coordinate], barred: Collection[str]) -> list[Coordinate]:
        """The hyperparameters of the members, and spreads of the noise, that have fewer axes than what they govern."""
        names = {member.unknown.name for member in members}
        coordinates = {member.element.name for member in members}
        found: dict[str, Coordinate] = {}
        for term in self.terms:
            value = in_coordinates(term.value, members)
            if (statement := self.statements.get(term.span)) is None or not holds(value, coordinates):
                continue
            is_prior = statement.target.name in names
            for name in value.latents:
                unknown = self.joint.unknowns.get(name)
                if unknown is None or name in names or name in barred or name == statement.target.name:
                    continue
                axes = len(unknown.indices) - len(unknown.event)
                is_few = axes == 0 or (is_prior and axes < len(self.joint.unknowns[statement.target.name].indices))
                if is_few and (scale := as_scale(unknown)):
                    found[name] = scale
        return [found[name] for name in self.joint.unknowns if name in found]

    def rough_groups(self, barred: Collection[str]) -> list[list[Coordinate]]:
        """Scalars and dense vectors in no block, that share a term which leaves one of them with no closed form."""
        scales = {name: as_scale(unknown) for name, unknown in self.joint.unknowns.items() if name not in barred}
        few = {
            name: scale
            for name, scale in scales.items()
            if scale and not (scale.unknown.indices and self.is_lone([name]))
        }
        groups: list[set[str]] = []
        for term in self.terms:
            names, statement = few.keys() & term.value.latents, self.statements.get(term.span)
            if names.intersection(self.open_names) and statement and statement.target.name not in names:
                groups = _merged(groups, names)
        return [[few[name] for name in few if name in group] for group in groups if not self.is_lone(group)]


def is_own_order(term: Term, unknown: Unknown) -> bool:
    return unknown.ordered and term.body is None and term.value.latents == (unknown.name,) and term.span == unknown.span


def is_spread(name: str, statement: Statement) -> bool:
    """Whether it sets nothing but the width or the tails of a distribution that has a location."""
    centre = statement.distribution.centre
    keys = [key for key, value in statement.arguments.items() if name in value.latents]
    is_located = centre is not None or "loc" in statement.arguments
    return bool(keys) and all(key in _SPREADS or (is_located and key not in (centre, "loc")) for key in keys)


def _merged(groups: list[set[str]], names: set[str]) -> list[set[str]]:
    touched = [group for group in groups if group & names]
    return [*(group for group in groups if not group & names), names.union(*touched)]
