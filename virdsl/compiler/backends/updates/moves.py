"""The code of the Gibbs move of a joint block and its scales."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager

from virdsl.compiler.backends.code.printer import Body, Closure, Line
from virdsl.compiler.backends.code.tree import Code
from virdsl.compiler.backends.lowering.designs import block_layout, design_of, layout_of
from virdsl.compiler.backends.lowering.reading import Reading
from virdsl.compiler.backends.updates.gaussian import block_start
from virdsl.compiler.backends.updates.joint_block import by_multiplier, curvatures_code, derivatives_of, slopes_code
from virdsl.compiler.conjugacy.blocks import is_large_map
from virdsl.compiler.conjugacy.updates import Block, BlockMove, Conditional, Fallback, Update
from virdsl.language.algebra.build import add
from virdsl.language.algebra.expr import ONE
from virdsl.language.algebra.indexed import total


def _held(read: Reading, move: BlockMove) -> str:
    return f"s.{read.sources.attribute(move.block.name, 'move')}"


def move_start(read: Reading, move: BlockMove) -> Line:
    replaced = sum(_effort(update) for update in read.plan.updates if guard_of(read, update))
    # A sum over cases is far from Gaussian, so whitening frees the scales less.
    rounds = ", rounds=2" * bool(move.summed and move.block.members)
    return Line(f"{_held(read, move)} = BlockMove(closed={replaced if move.closed else 0}, fresh=not init{rounds})")


def _effort(update: Update) -> int:
    """Roughly, in draws of one gamma variable."""
    is_slow = isinstance(update, Fallback) or (isinstance(update, Conditional) and update.family == "PolyaGamma")
    return 20 if is_slow else 6 if isinstance(update, Block) else 1


def guard_of(read: Reading, update: Update) -> str | None:
    """The condition under which a sweep still needs an update, if a move can do its work."""
    first = update.members[0]
    if first.purpose and any(first.name in move.given for move in read.plan.selectors):
        return None
    served = set(read.plan.joint.involved[first.name] if first.purpose else (m.name for m in update.members))
    for move in read.plan.moves:
        members, scales = {member.name for member in move.block.members}, {scale.name for scale in move.scale_unknowns}
        summed = {each.unknown.name for each in move.summed if each.unknown.finite}
        if served <= members | scales | summed and first.name not in move.given:
            if served <= members and _is_futile(read, update):
                return f"not {_held(read, move)}.active"
            needed = served - summed or members | scales
            flags = [flag for flag, names in (("members_too", members), ("scales_too", scales)) if names & needed]
            return " or ".join(f"{_held(read, move)}.{flag}" for flag in flags)
    return None


def _is_futile(read: Reading, update: Update) -> bool:
    """Slice steps through a map cost the square of its size, and a constraint on its sum holds them still."""
    first, plan = update.members[0], read.plan
    on_map = any(each.pairs for each in first.statements) or is_large_map(first, plan.joint.terms, plan.request)
    return on_map and isinstance(update, Fallback)


@contextmanager
def _reading(read: Reading, argument: str, names: Iterable[str]) -> Iterator[None]:
    with ExitStack() as stack:
        for place, name in enumerate(names):
            stack.enter_context(read.sources.standing_in(name, f"{argument}[{place}]"))
        yield


def move_body(read: Reading, move: BlockMove) -> Body:
    block, coder, lower = move.block, read.coder, read.lower
    scales = [scale.name for scale in move.scale_unknowns]
    with _reading(read, "scales", scales):
        fixed, gaussian_parts = _gaussian_parts(read, move)
        with _reading(read, "theta", (member.element.name for member in block.coordinates)):
            log_density = Closure("log_density(theta, scales)", lower.aligned(move.log_density, ()))
        smooth = _smooth_functions(read, move)
    scale_layout = layout_of(lower, move.scales, "scale layout")
    data = coder.call("BlockData", block_layout(lower, block), scale_layout, *fixed, hint="block").code
    functions = [coder.text(each.signature.partition("(")[0]) for each in (gaussian_parts, log_density, *smooth)]
    designs = [coder.tuple_of([design_of(lower, block, t) for t in block.terms if not t.gaussian])] if smooth else []
    target = read.kernel("BlockTarget", data, coder.text(str(not move.given)), *functions[:2], *designs, *functions[2:])
    members = [
        lower.full(member.unknown.element * member.scale, member.unknown.indices) for member in block.coordinates
    ]
    current = (coder.tuple_of(members), coder.tuple_of([read.sources.held(name) for name in scales]))
    drawn = read.draw("draw_block", coder.text(_held(read, move)), target, *current, coder.text("s.adapt"))
    names = [*(member.name for member in block.members), *scales]
    kept = " new =" * any(member.scale != ONE for member in block.coordinates)
    targets = coder.tuple_of([read.sources.held(name) for name in names])
    lines = [Line(f"{{0}} ={kept} {{1}}", (targets, drawn), {target: "target"})]
    with _reading(read, "new", names):
        for member in block.coordinates:
            if member.scale != ONE:
                value = lower.full(member.unknown.element / member.scale, member.unknown.indices)
                lines.append(read.assign(member.unknown.name, value))
    for name in filter(lower.keeps_logarithm, scales):
        logs = read.kernel("renewed_logs", read.sources.held(name), read.sources.held(name, "log"))
        lines.append(read.assign(name, logs, role="log"))
    stacked = [u for u in read.plan.updates if isinstance(u, Block) and any(m.name in names for m in u.members)]
    return [
        Line(f"if not {_held(read, move)}.is_due(s.adapt):"),
        Line("    return"),
        *(gaussian_parts, log_density, *smooth),
        *lines,
        *(line for update in stacked for line in block_start(read, update)),
    ]


def _gaussian_parts(read: Reading, move: BlockMove) -> tuple[list[Code], Closure]:
    """The parts that are worked out once, and the function that gives their multipliers and the other parts."""
    coder, fixed, multipliers, varying = read.coder, [], [], []
    for term in (term for term in move.block.terms if term.gaussian):
        derivatives, design = derivatives_of(read, term), design_of(read.lower, move.block, term)
        found = by_multiplier(term, derivatives)
        for multiplier, (slopes, curvatures) in (found or {ONE: derivatives}).items():
            part = coder.tuple_of([design, slopes_code(read, term, slopes), curvatures_code(read, term, curvatures)])
            if found:
                fixed.append(part)
                multipliers.append(read.lower.aligned(multiplier, ()))
            else:
                varying.append(part)
    return fixed, Closure("gaussian_parts(scales)", coder.tuple_of([*map(coder.tuple_of, (multipliers, varying))]))


def _smooth_functions(read: Reading, move: BlockMove) -> list[Closure]:
    terms, together = [term for term in move.block.terms if not term.gaussian], read.coder.tuple_of
    if not terms:
        return []
    with _reading(read, "eta", (predictor.element.name for term in terms for predictor in term.predictors)):
        value = read.lower.aligned(add(*(total(term.rows, term.body) for term in terms)), ())
        derivatives = [(term, *derivatives_of(read, term)) for term in terms]
        slopes = together([slopes_code(read, term, own) for term, own, _ in derivatives])
        curvatures = together([curvatures_code(read, term, own) for term, _, own in derivatives])
    results = {"value": value, "slopes": slopes, "curvatures": curvatures}
    return [Closure(f"smooth_{name}(eta, scales)", result) for name, result in results.items()]
