"""Start values: dispersed, inside the support, and never drawn from a prior, which may be vague."""

from __future__ import annotations

from collections.abc import Sequence

from virdsl.compiler.augment.joint import MATRICES, Statement, Unknown
from virdsl.compiler.augment.links import POLYA_GAMMA
from virdsl.compiler.augment.unknowns import piecewise
from virdsl.compiler.backends.code.printer import Body, Closure, Line
from virdsl.compiler.backends.code.tree import Binding, Code, Value
from virdsl.compiler.backends.lowering.reading import Reading
from virdsl.compiler.backends.updates.chain import chain_start
from virdsl.compiler.backends.updates.components import components_of
from virdsl.compiler.backends.updates.fallbacks import bounds_of, needs_tuning
from virdsl.compiler.backends.updates.gaussian import block_start
from virdsl.compiler.backends.updates.joint_block import joint_start
from virdsl.compiler.backends.updates.lost_logs import lost_log_lines
from virdsl.compiler.conjugacy.updates import Block, Chain, Fallback, JointBlock, Plan, Site, Update
from virdsl.language.algebra.build import delta
from virdsl.language.algebra.expr import ONE, ZERO, Expr, Ref
from virdsl.language.algebra.indexed import has_call, refs_of


def start_lines(read: Reading, updates: Sequence[Update]) -> Body:
    lines: list[Line | Closure] = []
    unknowns = _bounds_first([member for update in updates for member in update.members])
    for unknown in unknowns:
        lines += [*_start(read, unknown), *lost_log_lines(read, unknown, start=True)]
    for unknown in unknowns:
        if read.sampling and unknown.support == "count" and any(_trials(each).latents for each in unknown.statements):
            lines += _within_trials(read, unknown)
    for update in updates:
        if isinstance(update, Block):
            lines += block_start(read, update)
        elif isinstance(update, JointBlock):
            lines.append(joint_start(read, update))
        elif isinstance(update, Fallback) and read.sampling and needs_tuning(update):
            tuning = read.kernel("SliceTuning", read.lower.shape(update.unknown.indices))
            lines.append(read.assign(update.unknown.name, tuning, role="tuning"))
    return lines


def _bounds_first(unknowns: Sequence[Unknown]) -> list[Unknown]:
    """A variable starts after those that bound it. Bounds that go both ways are left to the first sweep."""
    by_name = {unknown.name: unknown for unknown in unknowns}
    seen: set[str] = set()
    result: list[Unknown] = []

    def visit(unknown: Unknown) -> None:
        if unknown.name not in seen:
            seen.add(unknown.name)
            for bound in (unknown.lower, unknown.upper, *(unknown.own_bounds or ()), *map(_trials, unknown.statements)):
                for name in filter(by_name.__contains__, bound.latents):
                    visit(by_name[name])
            result.append(unknown)

    for unknown in unknowns:
        visit(unknown)
    return result


def _start(read: Reading, unknown: Unknown) -> Body:
    coder, lines = read.coder, []
    if unknown.own_bounds:
        with read.sources.standing_in(unknown.name, "trial"):
            bounds = coder.tuple_of([read.lower.aligned(bound, unknown.indices) for bound in unknown.own_bounds])
        lines.append(Closure("bounds(trial)", bounds))
    value = start_value(read, unknown)
    if unknown.purpose is None:
        value = read.kernel("init.get", coder.text(repr(unknown.name)), value).called(f"{unknown.name} start")
    if unknown.free != ONE:
        value = read.kernel("np.where", read.free(unknown), value, read.lower.aligned(unknown.known, unknown.indices))
    if read.sampling:
        logs = [read.kernel("np.log", read.sources.held(unknown.name))] * read.lower.keeps_logarithm(unknown.name)
        return [*lines, read.assign(unknown.name, value), *(read.assign(unknown.name, log, role="log") for log in logs)]
    if isinstance(chain := read.plan.update_of(unknown.name), Chain):
        return [*lines, read.assign(unknown.name, read.keeping_known(unknown, chain_start(read, chain, value)))]
    categories = [read.lower.length(unknown.categories)] if unknown.categories else []
    point = "MatrixPointFactor" if unknown.support in MATRICES else "PointFactor"
    point = "start_site" if isinstance(read.plan.update_of(unknown.name), Site) else point
    factor = read.kernel(point, value, *categories)
    # Quadrature learns from the previous factor which cells to leave alone.
    on_grid = isinstance(read.plan.update_of(unknown.name), Fallback) and not unknown.finite
    return [*lines, read.assign(unknown.name, read.keeping_known(unknown, factor) if on_grid else factor)]


def _trials(statement: Statement) -> Expr:
    return statement.arguments.get("n", ZERO)


def _within_trials(read: Reading, unknown: Unknown) -> Body:
    """Survivors start no more numerous than those they come from, whose own start may be the user's."""
    spare = piecewise(unknown.statements, unknown.indices, lambda each: each.counted * _spare_trials(each))
    with read.sources.standing_in(unknown.name, "trial"):
        trials = read.lower.aligned(unknown.element + spare, unknown.indices)
    lowered = read.kernel("within_trials", read.sources.held(unknown.name), read.coder.text("trials"))
    start = read.kernel("init.get", read.coder.text(repr(unknown.name)), lowered)
    return [Closure("trials(trial)", trials), read.assign(unknown.name, start)]


def _spare_trials(statement: Statement) -> Expr:
    return _trials(statement) - statement.target if "n" in statement.arguments else ZERO


def start_value(read: Reading, unknown: Unknown) -> Code:
    shape = read.lower.shape(unknown.indices)
    if unknown.finite:
        labels, categories = _label(read, unknown, shape), unknown.categories
        if not (read.sampling and picks_a_bound(read.plan, unknown)):
            return labels
        count = read.lower.length(categories) if categories else read.coder.number(2)
        return read.draw("bounding", labels, read.coder.number(1 if categories else 0), count)
    if unknown.support in ("count", "counts"):
        return _count(read, unknown)
    if unknown.support == "simplex":
        return read.lower.full(1 / unknown.event[0].range.length, unknown.indices)
    if unknown.support in MATRICES:
        return read.lower.full(delta(unknown.event[0], unknown.event[1], unknown.event[0].range), unknown.indices)
    if unknown.own_bounds:
        return read.draw("start_ordered", shape, read.coder.text("bounds"))
    start = read.draw("start_real", shape, **bounds_of(read, unknown))
    if unknown.bounded or not _is_under_a_link(read, unknown):
        return start
    # With a large predictor, a coefficient of order 1 would start far out on a plateau, or overflow.
    noise = read.coder.binary("*", Value(read.coder.number(0.001)), Value(start))
    centre = piecewise(unknown.statements, unknown.indices, _fixed_centre)
    if centre == ZERO:
        return noise.code
    return read.coder.binary("+", Value(read.lower.aligned(centre, unknown.indices)), noise).code


def _label(read: Reading, unknown: Unknown, shape: Code) -> Code:
    if is_switch(read, unknown):
        return read.draw("start_indicators", shape)
    # A chain of indicators, such as alive or dead, is only sure to be possible with all of them on.
    tied = isinstance(read.plan.update_of(unknown.name), Fallback | Chain)
    if not unknown.categories and (tied or not read.plan.is_on_rows(unknown)):
        return read.lower.full(ONE, unknown.indices)
    features = [read.lower.full(feature, feature.free) for feature in cluster_features(read, unknown)]
    if unknown.categories:
        count = read.lower.length(unknown.categories)
        clusters = read.draw("start_clusters", shape, count, *features, **_expected(read, unknown))
        told_apart = any(each.told_apart for each in components_of(read.plan) if each.axis == unknown.categories)
        return read.draw("numbered", clusters, count) if features and told_apart else clusters
    clusters = read.draw("start_clusters", shape, read.coder.number(2), *features)
    clusters = read.draw("numbered", clusters, read.coder.number(2)) if features else clusters
    return read.coder.make("{0} - 1.0", [clusters], binding=Binding.SUM).code


def _expected(read: Reading, label: Unknown) -> dict[str, Code]:
    """Where the prior puts each component's location, if it tells them apart. A chain seldom swaps labels later."""
    joint = read.plan.joint
    for statement in joint.observed:
        selects = any(label.name in expr.latents for expr in statement.inputs)
        for name in next(iter(statement.arguments.values())).latents if selects else ():
            location = joint.unknowns[name]
            if location.ranges == (label.categories,):
                centre = piecewise(location.statements, location.indices, _fixed_centre)
                if location.own_bounds:
                    centre = location.indices[0] * (1 if name in location.own_bounds[0].latents else -1)
                if centre.free:
                    return {"expected": read.lower.full(centre, location.indices)}
    return {}


def _count(read: Reading, unknown: Unknown) -> Code:
    """As large as any observed count that depends on it or on a share of it, which it may have to cover."""
    start, shares = read.lower.full(ONE, unknown.indices), {unknown.name}
    for other in _bounds_first(list(read.plan.joint.unknowns.values())):
        if any(not shares.isdisjoint(_trials(each).latents) for each in other.statements):
            shares.add(other.name)
    for statement in read.plan.joint.observed:
        if statement.distribution.discrete and any(not shares.isdisjoint(expr.latents) for expr in statement.inputs):
            counts = read.lower(Ref(statement.target.name, statement.target.indices)).code
            start = read.kernel("np.maximum", start, read.kernel("np.max", counts))
    return start


def _is_under_a_link(read: Reading, unknown: Unknown) -> bool:
    joint = read.plan.joint
    logits = (
        names
        for name, names in joint.involved.items()
        if joint.unknowns[name].statements[0].distribution is POLYA_GAMMA
    )
    in_logit = any(unknown.name in names for names in logits) and not read.plan.is_on_rows(unknown)
    update = read.plan.update_of(unknown.name)
    return in_logit or isinstance(update, Fallback) or (isinstance(update, JointBlock) and not update.gaussian)


def _fixed_centre(statement: Statement) -> Expr:
    centre = statement.arguments.get(statement.distribution.centre or "", ZERO)
    return ZERO if centre.latents else centre


def picks_a_bound(plan: Plan, unknown: Unknown) -> bool:
    terms = (term.value for term in plan.joint.plain_terms if unknown.name in term.value.latents)
    return unknown.finite and any(has_call(term, "log_step") for term in terms)


def is_switch(read: Reading, unknown: Unknown) -> bool:
    """Whether a variational fit has it as a binary variable that is not about single rows."""
    return not read.sampling and unknown.support == "binary" and not read.plan.is_on_rows(unknown)


def cluster_features(read: Reading, unknown: Unknown) -> list[Ref]:
    """The data whose rows a label selects a component for. Clustering them breaks the symmetry of a mixture."""
    if not unknown.finite or len(unknown.indices) != 1:
        return []
    features = []
    for statement in read.plan.joint.observed:
        target = statement.target
        selects = any(
            ref.indices == target.indices[:1] for expr in statement.inputs for ref in refs_of(expr, [unknown.name])
        )
        fits = unknown.categories is not None or not statement.distribution.discrete
        if selects and fits and target.free == target.indices and target.free[0].range == unknown.ranges[0]:
            features.append(Ref(target.name, target.indices))
    return features
