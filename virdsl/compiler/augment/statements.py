"""Read the graph's random statements and thresholds, and decide what becomes of missing cells."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from virdsl.compiler.augment.joint import DISCRETE, MINUS_INFINITY, Cut, Imputation, Statement, Statistic, observed_mask
from virdsl.compiler.augment.translate import Translator, as_indicator
from virdsl.errors import ModelError, Span
from virdsl.language.algebra.build import call, is_indicator
from virdsl.language.algebra.expr import INFINITY, ONE, ZERO, Expr, Ref
from virdsl.language.distributions import DISTRIBUTIONS
from virdsl.language.distributions.icar import AreaPairs
from virdsl.language.graph import nodes
from virdsl.language.graph.walk import recording_of


@dataclass
class Statements:
    translator: Translator
    draws: list[Statement] = field(default_factory=list)
    cuts: list[Cut] = field(default_factory=list)
    imputations: list[Imputation] = field(default_factory=list)
    statistics: dict[str, Statistic] = field(default_factory=dict)


@contextmanager
def arithmetic_at(span: Span) -> Iterator[None]:
    """Report arithmetic that has no value, such as a variance of 0, against its line."""
    try:
        yield
    except ArithmeticError as error:
        raise ModelError(
            "this statement has no density: it divides by zero, overflows or takes the root of a negative number",
            span,
            "A spread must be above zero in every case. For a point mass, multiply by an indicator instead.",
        ) from error


def read_statements(graph: nodes.Graph, missing: tuple[str, ...]) -> Statements:
    """Missing cells are unknowns if anything depends on them, and otherwise they are integrated out."""
    trial = _read(graph, missing, missing)
    inputs = [expr for draw in trial.draws for expr in draw.inputs] + [cut.cut for cut in trial.cuts]
    needed = {name for expr in inputs for name in expr.latents} | {cut.latent.name for cut in trial.cuts}
    needed |= {draw.target.name for draw in trial.draws if draw.distribution.rank}
    imputed = tuple(name for name in missing if name in needed)
    for name in imputed:
        for statement in graph.variables[name].statements:
            if not isinstance(statement, nodes.Draw) or recording_of(
                replace(statement, censored_from=None, censored_to=None)
            ):
                raise ModelError(
                    f"`{name}` has missing cells that other values depend on, and is thresholded, censored or weighted",
                    statement.span,
                    "Drop those rows with drop_missing, or give it a plain distribution.",
                )
    return trial if imputed == missing else _read(graph, missing, imputed)


def _read(graph: nodes.Graph, missing: tuple[str, ...], imputed: tuple[str, ...]) -> Statements:
    translate = Translator(graph, imputed)
    found = Statements(translate)
    for name, variable in graph.variables.items():
        masked = name in missing and name not in imputed
        draws, thresholds = [], []
        for statement in variable.statements:
            with arithmetic_at(statement.span):
                match statement:
                    case nodes.Draw():
                        draws.append(_draw(statement, translate))
                        found.cuts += _interval_cuts(statement, translate) if name in imputed else []
                    case nodes.Threshold():
                        indices, scope = translate.scope(statement.loops)
                        target = Ref(name, tuple(translate(index, scope) for index in statement.target.indices))
                        latent, cut = translate(statement.latent, scope), translate(statement.cut, scope)
                        thresholds.append((target, indices, call(statement.comparison, latent, cut)))
                        side = (2 * target - 1) * (1 if ">" in statement.comparison else -1)
                        side *= observed_mask(target) if masked else ONE
                        found.cuts.append(
                            Cut(_thresholded(latent, statement), indices, side, cut, statement.span, not masked)
                        )
                    case nodes.Summary():
                        indices, scope = translate.scope((*statement.loops, statement.over))
                        size = None if statement.size is None else translate(statement.size, {})
                        value = Translator(graph, ())(statement.value, scope)
                        found.statistics[name] = Statistic(statement.function, indices[:-1], indices[-1], value, size)
        if masked:
            indices = translate.axis_indices(name)
            found.imputations.append(Imputation(Ref(name, indices), indices, tuple(draws), tuple(thresholds)))
            draws = [replace(draw, weight=draw.weight * observed_mask(draw.target)) for draw in draws]
        found.draws += draws
    return found


def _interval_cuts(draw: nodes.Draw, translate: Translator) -> list[Cut]:
    """An interval-censored value is an unknown with two bounds."""
    if draw.censored_from is None:
        return []
    indices, scope = translate.scope(draw.loops)
    target = translate.ref(draw.target.name, tuple(translate(index, scope) for index in draw.target.indices))
    applies = (1 - observed_mask(target)) * (ONE if draw.guard is None else translate(draw.guard, scope))
    ends = [(side, translate(end, scope)) for side, end in ((1, draw.censored_from), (-1, draw.censored_to)) if end]
    return [
        Cut(target, indices, side * applies, end, draw.span, False) for side, end in ends if end != -side * INFINITY
    ]


def _thresholded(latent: Expr, statement: nodes.Threshold) -> Ref:
    if not (isinstance(latent, Ref) and latent.latent) or latent.domain in DISCRETE:
        raise ModelError(
            "an observed threshold must compare a continuous random variable with its cut",
            statement.span,
            "Write `y = z > 0`, with `z ~ Normal(...)`.",
        )
    return latent


def _draw(draw: nodes.Draw, translate: Translator) -> Statement:
    indices, scope = translate.scope(draw.loops + draw.event)

    def read(node: nodes.Node | None, default: Expr) -> Expr:
        return default if node is None else translate(node, scope)

    left, right = (as_indicator(read(node, ZERO)) for node in (draw.left_censored, draw.right_censored))
    weight = read(draw.weight, ONE)
    return Statement(
        translate.ref(draw.target.name, tuple(translate(index, scope) for index in draw.target.indices)),
        indices[: len(draw.loops)],
        DISTRIBUTIONS[draw.distribution],
        {key: translate(argument, scope) for key, argument in draw.arguments.items()},
        draw.span,
        indices[len(draw.loops) :],
        read(draw.lower, MINUS_INFINITY),
        read(draw.upper, INFINITY),
        left,
        right * (1 - left) if ZERO not in (left, right) else right,
        read(draw.guard, ONE) * weight,
        copies=ONE if is_indicator(weight) else weight,
        ordered=draw.ordered,
        guard=read(draw.guard, ONE),
        pairs=_pairs(draw.neighbours, translate) if draw.neighbours else None,
    )


def _pairs(neighbours: nodes.Neighbours, translate: Translator) -> AreaPairs:
    (pair,), scope = translate.scope((neighbours.pair,))
    return AreaPairs(pair, translate(neighbours.first, scope), translate(neighbours.second, scope), neighbours.text)
