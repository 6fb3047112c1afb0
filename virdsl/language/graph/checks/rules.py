"""Rules about what may depend on what, and about the values that arguments may take."""

from __future__ import annotations

import math

from virdsl.errors import ModelError
from virdsl.language.graph.checks.intervals import Intervals
from virdsl.language.graph.checks.rewrites import separate_random_elements
from virdsl.language.graph.nodes import (
    Apply,
    Define,
    Draw,
    Element,
    Graph,
    Loop,
    Node,
    Number,
    SizeOf,
    Statement,
    Summary,
    Threshold,
    Variable,
)
from virdsl.language.graph.positions import COMPARISONS
from virdsl.language.graph.signatures import known_distributions
from virdsl.language.graph.walk import (
    descendants,
    latents_behind,
    names_in,
    nodes_in,
    operands,
    support_of,
    through_derived,
    without_recording,
)
from virdsl.language.syntax.problems import Problems

_DISCRETE = ("binary", "count", "counts", "category")


def check_rules(graph: Graph, problems: Problems) -> None:
    intervals = Intervals(graph)
    censored = {name for name, each in graph.variables.items() if any(map(_censoring, each.statements))}
    for variable in graph.variables.values():
        with problems.collect():
            _check_pieces_agree(variable)
        for statement in variable.statements:
            with problems.collect():
                _check_dependence(graph, variable, statement)
                _check_computed_positions(graph, statement)
                if isinstance(statement, Draw):
                    _check_arguments(graph, statement, intervals)
                    _check_bounds(statement, intervals)
                    _check_weight(graph, statement, intervals)
                    _check_ordered(graph, statement)
                if censored and variable.role in ("latent", "data"):
                    _check_reads_no_bound(graph, statement, censored)


def _censoring(statement: Statement) -> list[Node]:
    conditions = (statement.left_censored, statement.right_censored) if isinstance(statement, Draw) else ()
    return [condition for condition in conditions if condition is not None]


def _check_pieces_agree(variable: Variable) -> None:
    ragged = [piece for piece in variable.statements if isinstance(piece, Draw) and piece.guard]
    if variable.role == "latent" and (len(ragged) > 1 or any(piece.ordered for piece in ragged)):
        raise ModelError(
            f"`{variable.name}` is latent, so only one of its `~` statements, and no Ordered one, can end on data.",
            ragged[-1].span,
            "Use one statement, and choose its arguments with `where(t <= last[i], a, b)`.",
        )
    kinds: dict[str, Statement] = {}
    for statement in variable.statements:
        if not isinstance(statement, Define | Summary):
            support = known_distributions()[statement.distribution].support if isinstance(statement, Draw) else "binary"
            kind = "categorical" if support == "category" else "discrete" if support in _DISCRETE else "continuous"
            kinds.setdefault(kind, statement)
    if len(kinds) > 1:
        (first_kind, first), (kind, statement), *_ = kinds.items()
        raise ModelError(
            f"`{variable.name}` is {kind} here, but {first_kind} on line {first.span.line}.",
            statement.span,
            "Split it into two variables.",
        )


def _check_dependence(graph: Graph, variable: Variable, statement: Statement) -> None:
    name, span = variable.name, statement.span
    match statement:
        case Summary() if latents := latents_behind(graph, names_in(statement)):
            raise ModelError(
                f"`bspline` takes data only, but this depends on the latent `{latents[0]}`.",
                span,
                "Its knots are fixed at the fit, so apply it to data.",
            )
        case Define() if variable.role == "latent" and (latents := latents_behind(graph, names_in(statement))):
            raise ModelError(
                f"Other elements of `{name}` are random, so this one cannot be derived from the latent `{latents[0]}`.",
                span,
                separate_random_elements(variable, statement),
            )
        case Threshold() if support_of(graph, statement.latent.name) in _DISCRETE:
            raise ModelError(
                f"A threshold needs a continuous latent variable, but `{statement.latent.name}` is discrete.",
                span,
                f"Give `{name}` a `Bernoulli` distribution instead.",
            )
        case Draw() if statement.neighbours and variable.observed:
            raise ModelError(
                f"{statement.distribution} is for latent effects that sum to zero, and `{name}` is data.",
                span,
                f"Give `{name}` a Normal distribution about an intercept plus such an effect.",
            )
    interval = (statement.censored_from, statement.censored_to) if isinstance(statement, Draw) else ()
    for condition in (*_censoring(statement), *filter(None, interval)):
        if not variable.observed:
            raise ModelError(
                f"Only data can be censored, and `{name}` is latent.",
                span,
                f"Declare `{name}` as data, or truncate it with `lower=` or `upper=`.",
            )
        if latents := latents_behind(graph, names_in(condition)):
            raise ModelError(
                f"A censoring condition uses data only, but this one depends on the latent `{latents[0]}`.",
                span,
                "Give the condition as data, as in `right_censored=event == 0`.",
            )


def _check_computed_positions(graph: Graph, statement: Statement) -> None:
    for node in nodes_in(statement):
        match node:
            case Apply("range_end") if latents := latents_behind(graph, names_in(node)):
                raise ModelError(
                    f"A range can end on data, but this one depends on the latent `{latents[0]}`.",
                    statement.span,
                    "Run over the whole axis, and pick out the part you want with `where(t <= last, ..., 0)`.",
                )
            case Apply("index") if name := _continuous_in(graph, node, set()):
                raise ModelError(
                    f"An index must be a whole number, but this one depends on `{name}`, which is continuous.",
                    statement.span,
                    "Choose between values with `where(condition, a, b)`, or draw the index from a `Categorical`.",
                )


def _continuous_in(graph: Graph, node: Node, seen: set[str]) -> str | None:
    """A continuous latent variable that it reads other than in a comparison."""
    parts = () if isinstance(node, Apply) and node.function in COMPARISONS else operands(node)
    if isinstance(node, Element) and node.name not in seen:
        seen.add(node.name)
        if _is_continuous_latent(graph, node.name):
            return node.name
        parts = tuple(piece.value for piece in graph.variables[node.name].statements if isinstance(piece, Define))
    return next(filter(None, (_continuous_in(graph, part, seen) for part in parts)), None)


def _check_weight(graph: Graph, draw: Draw, intervals: Intervals) -> None:
    if draw.weight is None:
        return
    name = draw.target.name
    if not graph.variables[name].observed:
        raise ModelError(f"Only data can have a weight, and `{name}` is latent.", draw.span, "Remove `weight=`.")
    if latents := latents_behind(graph, names_in(draw.weight)):
        raise ModelError(
            f"A weight uses data only, but this one depends on the latent `{latents[0]}`.",
            draw.span,
            "To let rows differ in precision, put the latent in the spread instead.",
        )
    if ends := intervals.of(draw.weight).ends:
        _check_constant("A weight", "nonnegative", ends[0], draw)


def _check_ordered(graph: Graph, draw: Draw) -> None:
    if not draw.ordered:
        return
    variable = graph.variables[draw.target.name]
    name, along = variable.name, draw.target.indices[-1] if variable.axes else None
    if variable.observed:
        advice = f"Data that were sorted have the likelihood of a plain {draw.distribution}, so use that."
        raise ModelError(f"Ordered is for latent variables, and `{name}` is data.", draw.span, advice)
    if not (isinstance(along, Loop) and (along.first, along.last) == (Number(1), SizeOf(variable.axes[-1]))):
        raise ModelError(
            f"Ordered must cover the whole of the last axis of `{name}`.",
            draw.span,
            f"Write `{name}[C] ~ Ordered(...)`. To fix an element too, derive a second variable.",
        )
    if along in descendants(draw) and (latents := latents_behind(graph, names_in(draw))):
        raise ModelError(
            f"The arguments of Ordered differ by element and hold the latent `{latents[0]}`, "
            "so the chance of being in order would depend on it.",
            draw.span,
            "Give every element the same arguments, or use numbers and data alone.",
        )


def _check_reads_no_bound(graph: Graph, statement: Statement, censored: set[str]) -> None:
    for name in through_derived(graph, names_in(without_recording(statement))):
        if name in censored:
            raise ModelError(
                f"`{name}` is censored, so some of its values are only bounds, and no distribution can depend on it.",
                statement.span,
                f"To use the values as recorded, supply them again as other data than `{name}`.",
            )


def _check_arguments(graph: Graph, draw: Draw, intervals: Intervals) -> None:
    parameters = known_distributions()[draw.distribution].parameters
    domains = {name: parameter.domain for parameter in parameters for name in parameter.names}
    for key, node in draw.arguments.items():
        domain, interval = domains[key], intervals.of(node)
        subject = f"The `{key}` of {draw.distribution}"
        if domain == "count" and isinstance(node, Element) and _is_continuous_latent(graph, node.name):
            cause = f"{subject} must be a whole number, but `{node.name}` is continuous."
            raise ModelError(cause, draw.span, "Give it a discrete prior, such as `Poisson`.")
        if (
            domain in ("real", "increasing")
            or interval.ends is None
            or (domain == "positive_definite" and not _is_diagonal(node))
        ):
            continue
        low, high = interval.ends
        if not interval.latents:
            _check_constant(subject, domain, low, draw)
            continue
        cause = f"since it depends on {', '.join(f'`{name}`' for name in sorted(interval.latents)[:5])}."
        if domain == "unit" and (low == -math.inf or high == math.inf):
            advice = "Wrap it in `expit(...)` or `Phi(...)`, or use a `Beta` prior."
            raise ModelError(f"{subject} can fall outside 0 to 1, {cause}", draw.span, advice)
        if low < 0:
            advice = (
                "Use a positive prior, such as `HalfNormal`, `Gamma` or one with `lower=0`, or wrap it in `exp(...)`."
            )
            raise ModelError(f"{subject} can be negative, {cause}", draw.span, advice)


def _is_continuous_latent(graph: Graph, name: str) -> bool:
    return graph.variables[name].role == "latent" and support_of(graph, name) not in (*_DISCRETE, None)


def _is_diagonal(node: Node) -> bool:
    if not isinstance(node, Apply):
        return False
    return node.function == "same" or (node.function in ("*", "/") and any(map(_is_diagonal, node.arguments)))


def _check_constant(subject: str, domain: str, value: float, draw: Draw) -> None:
    allowed, needs = {
        "unit": (0 <= value <= 1, "from 0 to 1"),
        "nonnegative": (0 <= value < math.inf, "0 or more"),
        "count": (value >= 0 and value % 1 == 0, "a whole number, 0 or more"),
    }.get(domain, (0 < value < math.inf, "positive and finite"))
    if not allowed:
        raise ModelError(f"{subject} cannot be {value:g}.", draw.span, f"It must be {needs}.")


def _check_bounds(draw: Draw, intervals: Intervals) -> None:
    distribution = known_distributions()[draw.distribution]
    nodes = [draw.arguments[name] for name in distribution.bounds] if distribution.bounds else [draw.lower, draw.upper]
    lower, upper = (None if node is None else intervals.of(node).ends for node in nodes)
    least = max(lower[0] if lower else -math.inf, -math.inf if distribution.support == "real" else 0)
    most = min(upper[1] if upper else math.inf, 1 if distribution.support == "unit" else math.inf)
    if least >= most:
        raise ModelError(
            f"These bounds leave `{draw.target.name}` no values: it would lie above {least:g} and below {most:g}.",
            draw.span,
            "Make `lower` less than `upper`, within the distribution's support.",
        )
