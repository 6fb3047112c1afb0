"""Write a term as a function of a few linear predictors, and differentiate it in them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

from virdsl.compiler.conjugacy.updates import BlockTerm, Predictor
from virdsl.errors import Span
from virdsl.language.algebra.build import add, call, exp, factors_of, is_positive, log, mul, split_number, terms_of
from virdsl.language.algebra.derivative import derivative
from virdsl.language.algebra.expand import degree, expand, holds
from virdsl.language.algebra.expr import ONE, Add, Call, Expr, Index, Matrix, Pow, Range, Ref, Sum, unique
from virdsl.language.algebra.indexed import at, open_sums, rebuild, total, transform


class NoPredictors(Exception):
    """A term that is not a function of a few linear predictors."""


@dataclass
class TermReader:
    """`names` are the block's coordinates. With `sampling`, other unknowns may be coefficients under a sum."""

    names: Collection[str]
    sampling: bool
    is_long: Callable[[Range], bool]
    new_name: Callable[[str], str]

    def read(self, rows: tuple[Index, ...], body: Expr, span: Span, subject: str) -> list[BlockTerm]:
        """The parts of `body` that hold the block. Those that need more rows, or other predictors, stand apart."""
        own, apart = [], dict[tuple[Range, ...], tuple[list[Index], list[Expr]]]()
        for part in (part for part in terms_of(body) if holds(part, self.names)):
            summed, factors = open_sums(part, self._opens) if degree(part, self.names) <= 2 else ([], [])
            if summed:
                indices, parts = apart.setdefault(tuple(index.range for index in summed), (summed, []))
                parts.append(at(mul(*factors), summed, indices))
            else:
                own.append(part)
        terms = self._terms(rows, add(*own), span, subject) if own else []
        for indices, parts in apart.values():
            terms += self._terms((*rows, *indices), add(*parts), span, subject)
        return terms

    def _opens(self, factor: Expr) -> bool:
        """Whether a sum is better made part of the rows: it is long, or it picks single elements."""
        if not isinstance(factor, Sum) or not holds(factor, self.names) or self.is_affine(factor):
            return False
        inner = any(isinstance(node, Sum) and holds(node, self.names) for node in factor.body.walk())
        return (degree(factor, self.names) == 2 and not inner) or any(self.is_long(i.range) for i in factor.indices)

    def _terms(self, rows: tuple[Index, ...], body: Expr, span: Span, subject: str) -> list[BlockTerm]:
        body = transform(body, _simplified)
        bent = [part for part in terms_of(body) if degree(part, self.names) > 1]
        found = Predictors(self, rows, subject)
        found.collect(bent or terms_of(body))
        parts = terms_of(found.named(body))
        # What is linear in other predictors adds a constant slope, and needs no place among these.
        linear = [part for part in parts if holds(part, self.names)]
        if any(degree(part, (*self.names, *found.labels)) > 1 for part in linear) or (linear and not bent):
            raise NoPredictors
        term = _differentiated(rows, found.predictors, add(*(part for part in parts if part not in linear)), span)
        rest = term.written_out(add(*linear))
        return [term, *(self._terms(rows, rest, span, subject) if linear else ())]

    def is_affine(self, expr: Expr) -> bool:
        """Whether it is linear in the block, with no offset, and with coefficients that a design can hold."""
        if degree(expr, self.names) != 1:
            return False
        for monomial in expand(expr, self.names):
            if not isinstance(monomial.statistic, Ref) or any(index.varies for index in monomial.statistic.indices):
                return False
            moving = [factor for factor in factors_of(monomial.coefficient) if factor.varies]
            if moving and not (self.sampling and all(set(f.free) & set(monomial.summed) for f in moving)):
                return False
        return True


class Predictors:
    """Those of one term. A predictor may have one index of its own, along which the term sums."""

    def __init__(self, reader: TermReader, rows: tuple[Index, ...], subject: str) -> None:
        self.reader, self.rows, self.subject = reader, rows, subject
        self.predictors: list[Predictor] = []
        self.along: dict[Range, Index] = {}

    @property
    def labels(self) -> list[str]:
        return [predictor.element.name for predictor in self.predictors]

    def collect(self, parts: Sequence[Expr]) -> None:
        """The shortest come first, so that a sum of known predictors is not a new one."""
        affine = unique(self._own_index(found)[0] for part in parts for found in self._affine_parts(part))
        for value in sorted(affine, key=lambda value: len(terms_of(value))):
            rest = add(*(term for term in terms_of(self._matched(value)) if holds(term, self.reader.names)))
            if terms_of(rest):
                rest = rest / split_number(terms_of(rest)[0])[0]
                inner = tuple(index for index in rest.free if index not in self.rows)
                label = self.reader.new_name(f"eta_{self.subject}")
                element = Ref(label, (*self.rows, *inner), latent=True)
                coefficients = tuple(monomial.coefficient for monomial in expand(rest, self.reader.names))
                self.predictors.append(Predictor(element, inner, rest, coefficients))

    def _affine_parts(self, node: Expr) -> Iterator[Expr]:
        if not holds(node, self.reader.names):
            return
        if isinstance(node, Matrix):
            raise NoPredictors
        if isinstance(node, Add):
            groups, others = dict[Expr, list[Expr]](), []
            for term in node.terms:
                outside = mul(*(f for f in factors_of(term) if f.varies and not holds(f, self.reader.names)))
                if self.reader.is_affine(term / outside):
                    groups.setdefault(outside, []).append(term / outside)
                else:
                    others.append(term)
            yield from (add(*terms) for terms in groups.values())
        elif isinstance(node, Ref | Sum) and self.reader.is_affine(node):
            yield node
            return
        elif isinstance(node, Ref) or (isinstance(node, Sum) and self._is_too_wide(node)):
            raise NoPredictors
        else:
            others = list(node.children)
        for child in others:
            yield from self._affine_parts(child)

    def _is_too_wide(self, node: Sum) -> bool:
        """A long sum would be as many predictors in each row, and so would coefficients that other unknowns switch."""
        switched = degree(node, self.reader.names) == 1 and not any(isinstance(part, Sum) for part in node.body.walk())
        wide = switched and bool(self.rows) and not any(i in self.rows for ref in self._refs(node) for i in ref.free)
        return any(self.reader.is_long(index.range) for index in node.indices) or wide

    def _refs(self, node: Expr) -> list[Ref]:
        return [part for part in node.walk() if isinstance(part, Ref) and part.name in self.reader.names]

    def _own_index(self, value: Expr) -> tuple[Expr, list[Index], list[Index]]:
        """At the term's one index for that range, in place of the index of a sum around it; and those two."""
        inner = [index for index in value.free if index not in self.rows]
        if len(inner) > 1:
            raise NoPredictors
        own = [self.along.setdefault(index.range, index.fresh()) for index in inner]
        return at(value, inner, own), inner, own

    def named(self, node: Expr) -> Expr:
        """With the known predictors in place of what they stand for."""
        if not holds(node, self.reader.names):
            return node
        linear = [term for term in terms_of(node) if degree(term, self.reader.names) == 1]
        for inner in unique(tuple(i for i in term.free if i not in self.rows) for term in linear):
            if len(inner) <= 1:
                own = [self.along.get(index.range, index) for index in inner]
                if not set(own) & set(node.free) - set(inner):
                    node = at(self._matched(at(node, inner, own)), own, inner)
        if isinstance(node, Add):
            return add(*(rebuild(term, [self.named(child) for child in term.children]) for term in node.terms))
        return rebuild(node, [self.named(child) for child in node.children])

    def _matched(self, node: Expr) -> Expr:
        return with_predictors(node, self.predictors, self.reader.names)


def with_predictors(node: Expr, predictors: Sequence[Predictor], names: Collection[str]) -> Expr:
    """With each predictor in place of terms that are all its own, times one multiplier."""
    for predictor in sorted(predictors, key=lambda each: -len(terms_of(each.value))):
        own = terms_of(predictor.value)
        for term in terms_of(node):
            times = term / own[0]
            if not holds(times, names) and set(matches := [times * each for each in own]) <= set(terms_of(node)):
                node = add(*(other for other in terms_of(node) if other not in matches), times * predictor.element)
    return node


def _simplified(node: Expr) -> Expr:
    """Forms whose derivatives share parts: one logistic for successes and failures, and powers as exponentials."""
    match node:
        case Call("log_expit", (x,)) if split_number(next((t for t in terms_of(x) if t.latents), ONE))[0] < 0:
            return call("log_expit", -x) + x
        case Pow(base, exponent) if exponent.latents and any(f.latents and is_positive(f) for f in factors_of(base)):
            return exp(exponent * log(base))
    return node


def _differentiated(rows: tuple[Index, ...], predictors: Sequence[Predictor], body: Expr, span: Span) -> BlockTerm:
    labels = [predictor.element.name for predictor in predictors]
    gaussian = degree(body, labels) <= 2
    body = body if gaussian else _shorter(body, labels)
    slopes = [_shorter(derivative(body, predictor.element), labels) for predictor in predictors]
    curvatures = []
    for k, m in itertools.combinations_with_replacement(range(len(predictors)), 2):
        second = tuple(index.fresh() for index in predictors[m].inner)
        element = Ref(labels[m], (*rows, *second), latent=True)
        axes = (*rows, *predictors[k].inner, *second)
        curvatures.append((_shorter(-derivative(slopes[k], element), labels), axes))
    return BlockTerm(rows, tuple(predictors), body, tuple(slopes), tuple(curvatures), gaussian, span)


def _shorter(expr: Expr, labels: Collection[str]) -> Expr:
    """With the coefficients of each function of the predictors added up, if that makes it shorter."""
    grouped: dict[Expr, list[Expr]] = {}
    for monomial in expand(expr, labels) if _size(expr) < 300 else ():
        whole = total(monomial.summed, monomial.coefficient * monomial.statistic) if monomial.summed else None
        grouped.setdefault(whole or monomial.statistic, []).append(ONE if whole else monomial.coefficient)
    collected = add(*(add(*coefficients) * statistic for statistic, coefficients in grouped.items()))
    return collected if grouped and _size(collected) < _size(expr) else expr


def _size(expr: Expr) -> int:
    """The operations that depend on an unknown."""
    return sum(len(node.children) for node in expr.walk() if node.latents and not isinstance(node, Ref))
