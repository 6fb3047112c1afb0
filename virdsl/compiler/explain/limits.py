"""Say in words where a variable is truncated, and which of its cells are unknown."""

from __future__ import annotations

import itertools
import math

from virdsl.compiler.augment.joint import MINUS_INFINITY, Unknown
from virdsl.compiler.explain.display.document import Line, Piece, listing, prose
from virdsl.compiler.explain.display.tree import Number, apply
from virdsl.compiler.explain.formulas.notation import Scope
from virdsl.compiler.explain.formulas.tidy import NEGATED
from virdsl.compiler.explain.formulas.writer import Writer
from virdsl.language.algebra.build import COMPARISONS, add, call, split_number, terms_of, wrap
from virdsl.language.algebra.expr import INFINITY, ONE, ZERO, Call, Expr, Num, Ref, unique
from virdsl.language.algebra.indexed import substitute
from virdsl.language.graph import nodes

_MOST_SWITCHES = 4
_POSITIVE_FAMILIES = ("Gamma", "InvGamma", "GIG", "LogNormal", "PolyaGamma", "Beta")


def truncation_of(unknown: Unknown, family: str | None) -> tuple[Expr | None, Expr | None]:
    """The bounds that say more than the family's support does, or with no family the variable's."""
    lower, upper = map(_by_cases, unknown.own_bounds or (unknown.lower, unknown.upper))
    positive = family in _POSITIVE_FAMILIES or (family is None and unknown.support != "real")
    unit = family == "Beta" or (family is None and unknown.support == "unit")
    return (
        None if lower == MINUS_INFINITY or (positive and lower == ZERO) else lower,
        None if upper == INFINITY or (unit and upper == ONE) else upper,
    )


def _by_cases(bound: Expr) -> Expr:
    """A bound in pieces is a sum, in which infinity multiplies the indicator of any piece that has no bound."""
    endless = {term: split_number(term) for term in terms_of(bound) if math.isinf(split_number(term)[0])}
    if not endless or isinstance(bound, Num):
        return bound
    scales, pieces = zip(*endless.values(), strict=True)
    return call("where", 1 - add(*pieces), add(*(term for term in terms_of(bound) if term not in endless)), scales[0])


class Limits:
    def __init__(self, unknown: Unknown, writer: Writer, scope: Scope) -> None:
        self.unknown, self.writer, self.scope = unknown, writer, scope
        self.subject = writer.write(unknown.element, scope)

    def lines(self, family: str | None) -> list[Line]:
        unknown, lines = self.unknown, list[Line]()
        bounds = zip(truncation_of(unknown, family), (">", "<"), strict=True)
        clauses = [clause for bound, sign in bounds if bound is not None for clause in self._clauses(bound, sign)]
        if clauses:
            joint = ", and " if any(len(clause) > 1 for clause in clauses) else " and "
            joined = [piece for clause in clauses for piece in (joint, *clause)][1:]
            lines.append(prose("Truncated to " if family else "Restricted to ", *joined, "."))
        if unknown.free != ONE:
            variable = self.writer.notation.graph.variables.get(unknown.name)
            if variable and variable.role == "data":
                lines.append(prose("This is for the missing cells, given the others, which keep their values."))
            else:
                known = apply("==", self.subject, self.writer.write(unknown.known, self.scope))
                lines.append(
                    prose(
                        "This is for the cells where ",
                        *self._condition(unknown.free),
                        ", given the others, where ",
                        known,
                        ".",
                    )
                )
        return lines

    def _clauses(self, bound: Expr, sign: str) -> list[list[Piece]]:
        match bound:
            case Call("max" | "min" as function, parts) if function == ("max" if sign == ">" else "min"):
                return [clause for part in parts for clause in self._clauses(_by_cases(part), sign)]
            case Call("where", (condition, level, other)) if other in (INFINITY, MINUS_INFINITY):
                clause = apply(sign, self.subject, self.writer.write(level, self.scope))
                free = Call("!=", (self.unknown.free, ZERO))
                if self._cases(condition * free) == []:
                    return []
                always = self._cases((1 - condition) * free) == []
                return [[clause] if always else [clause, " where ", *self._condition(condition)]]
        return [[apply(sign, self.subject, self.writer.write(bound, self.scope))]]

    def _condition(self, expr: Expr) -> list[Piece]:
        """`expr` is not 0. If just one setting of its binary parts makes it so, that setting is what is said."""
        expr = self.writer.tidy(expr)
        cases = self._cases(expr)
        if cases is None or len(cases) != 1 or not cases[0]:
            return [self.writer.relation(self.writer.notation.with_names(expr), self.scope)]
        return listing([self._setting(switch, value) for switch, value in cases[0].items()])

    def _setting(self, switch: Expr, value: Expr) -> Piece:
        if isinstance(switch, Call):
            sides = (self.writer.write(side, self.scope) for side in switch.arguments)
            return apply(switch.function if value == ONE else NEGATED[switch.function], *sides)
        return apply("==", self.writer.write(switch, self.scope), Number(float(value == ONE)))

    def _cases(self, expr: Expr) -> list[dict[Expr, Expr]] | None:
        """The settings of its binary parts under which it is not 0; None if they do not decide it."""
        switches = self._switches(expr)
        if len(switches) > _MOST_SWITCHES:
            return None
        cases = []
        for values in itertools.product((0, 1), repeat=len(switches)):
            setting = dict(zip(switches, map(wrap, values), strict=True))
            outcome = self.writer.tidy(substitute(expr, setting))
            if not isinstance(outcome, Num):
                return None
            cases += [setting] if outcome.value else []
        return cases

    def _switches(self, expr: Expr) -> tuple[Expr, ...]:
        if isinstance(expr, Ref):
            return (expr,) if self._is_binary(expr) else ()
        inner = unique(switch for child in expr.children for switch in self._switches(child))
        is_test = isinstance(expr, Call) and expr.function in COMPARISONS
        return (expr,) if is_test and not inner and not isinstance(self.writer.tidy(expr), Num) else inner

    def _is_binary(self, ref: Ref) -> bool:
        variable = self.writer.notation.graph.variables.get(ref.name)
        statements = variable.statements if variable else ()
        kinds = [
            s.distribution == "Bernoulli" if isinstance(s, nodes.Draw) else isinstance(s, nodes.Threshold)
            for s in statements
        ]
        return ref.domain == "binary" or (bool(kinds) and all(kinds))
