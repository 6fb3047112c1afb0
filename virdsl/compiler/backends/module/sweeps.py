"""The functions that a driver calls: `start`, the sweep and `elbo`, for data held whole, in batches or in parts."""

from __future__ import annotations

from virdsl.compiler.backends.module.functions import function, indented
from virdsl.compiler.backends.module.modes import start_judge, swap_steps
from virdsl.compiler.backends.module.routines import Routines
from virdsl.compiler.backends.updates.moves import move_start
from virdsl.compiler.backends.updates.stretch import stretch_start
from virdsl.compiler.conjugacy.updates import Update

BOUND = "The evidence lower bound."


def sweep_functions(routines: Routines) -> list[str]:
    request = routines.plan.request
    return (
        _in_batches(routines) if request.method == "svi" else _in_parts(routines) if request.split else _whole(routines)
    )


def _whole(routines: Routines) -> list[str]:
    plan, read, printer = routines.plan, routines.read, routines.printer
    imputations = [each.call for each in routines.imputations]
    start = [
        *routines.new_state(),
        *routines.starts(plan.updates),
        *printer.body([move_start(read, move) for move in plan.moves]),
        *printer.body([stretch_start(read, block) for block in plan.stretched]),
        *routines.opening(),
        *indented(*imputations, f"return {read.sources.state}"),
    ]
    texts = [function("start(d, rng, init)", "Start values, which are then settled unless `init` gives some.", start)]
    renumbering, swaps = swap_steps(routines)
    sweep = [*routines.guarded_calls(plan.updates), *(each.call for each in routines.moves), *swaps, *imputations]
    texts += renumbering
    texts.append(function(f"sweep(d, {routines.writer.state})", "Update every variable once.", indented(*sweep)))
    return [
        *texts,
        start_judge(routines) if read.sampling else function("elbo(d, q)", BOUND, printer.body(routines.elbo)),
    ]


def _of_kind(routines: Routines, local: bool) -> list[Update]:
    return [update for update in routines.plan.updates if update.members[0].local == local]


def _caller(routines: Routines, signature: str, doc: str, local: bool) -> str:
    return function(signature, doc, indented(*routines.guarded_calls(_of_kind(routines, local))))


def _local_functions(routines: Routines) -> list[str]:
    state, carried = routines.read.sources.state, routines.writer.state
    starts = routines.starts(_of_kind(routines, local=True))
    lines = [*indented("init = init or {}"), *starts] if starts else []
    return [
        function(f"start_locals(d, rows, {state}, rng, init=None)", "Start values for the rows at hand.", lines),
        _caller(routines, f"update_locals(d, rows, {carried})", "Update the variables of the rows at hand.", True),
    ]


def _in_batches(routines: Routines) -> list[str]:
    start = [
        *routines.new_state(),
        *routines.starts(_of_kind(routines, local=False)),
        *indented("start_locals(d, rows, q, rng, init)"),
        *routines.opening("blend = Blend({}, row_scale)"),
        *indented("return q"),
    ]
    elbo = routines.printer.body(routines.elbo, scale="row_scale")
    return [
        function("start(d, rows, rng, init, row_scale)", "Start values, settled on a sample of rows.", start),
        *_local_functions(routines),
        _caller(routines, "update_globals(d, rows, q, blend)", "A natural-gradient step on this batch.", False),
        function("elbo(d, rows, q, row_scale)", "The evidence lower bound, estimated from this batch.", elbo),
    ]


def _in_parts(routines: Routines) -> list[str]:
    """Here `total(f)` is the sum of f(d, rows, state) over all parts, and `each(f)` runs f on every part."""
    state, carried = routines.read.sources.state, routines.writer.state
    start = [*routines.new_state(), *routines.starts(_of_kind(routines, local=False)), *indented(f"return {state}")]
    opening = [
        f"each({routines.updates[id(update)].name})" if update.members[0].local else routines.calls([update])[0]
        for update in routines.plan.opening
    ]
    texts = [
        function("start(d, rng, init)", "Start values for the globals.", start),
        *_local_functions(routines),
        function(
            f"settle(d, {carried}, total, each)", "Settle the start values.", indented(*routines.repeated(opening))
        ),
        _caller(routines, f"update_globals(d, {carried}, total)", "Update the globals from sums over all rows.", False),
    ]
    if routines.read.sampling:
        return texts
    sums, arguments, text = routines.writer.split("sum_rows_elbo", routines.elbo)
    unpack = indented(f"[{', '.join(arguments.values())}] = {sums}") if arguments else []
    return [
        *texts,
        text + function("elbo(d, q, total)", BOUND, unpack + routines.printer.body(routines.elbo, arguments)),
    ]
