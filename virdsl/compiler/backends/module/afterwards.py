"""A module's `run`, and the functions with which it draws the variables that nothing observed depends on."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from virdsl.compiler.augment.assemble import build_joint
from virdsl.compiler.augment.joint import Unknown
from virdsl.compiler.backends.code.line_breaks import wrapped
from virdsl.compiler.backends.code.printer import Line, Printer
from virdsl.compiler.backends.lowering.reading import Reading
from virdsl.compiler.backends.module.functions import function, indented
from virdsl.compiler.backends.module.setup import COMPLETE
from virdsl.compiler.backends.updates.prior_draws import prior_update
from virdsl.compiler.backends.updates.starts import start_value
from virdsl.compiler.conjugacy.updates import Fallback, Plan
from virdsl.compiler.request import Request
from virdsl.errors import ModelError
from virdsl.language.algebra.build import split_number, terms_of
from virdsl.language.algebra.expr import ZERO, Expr, Index, Num
from virdsl.language.algebra.indexed import refs_of
from virdsl.language.graph.afterwards import drawn_afterwards
from virdsl.language.graph.dependency_order import components
from virdsl.language.graph.nodes import Draw, Graph

RUN = "run(data, seed=None, **options)"
CALL = "add_afterwards(prepare_afterwards, draw_afterwards, GIVEN, AFTERWARDS, results, data, seed)"


def run_sections(whole: Graph, fitted: Plan, reserved: Iterable[str], call: str, doc: str) -> list[str]:
    """`run`, which makes `call`, and the functions that complete its results."""
    if drawn_afterwards(whole):
        try:
            sections = _drawing(whole, fitted, Printer([*reserved, "step", "before"]))
            return [*sections, function(RUN, doc, indented(f"results = {call}", f"return {CALL}"))]
        except ModelError as error:
            doc += f"\n\nIt leaves out those on which nothing observed depends, since {error.cause}."
    return [function(RUN, doc, indented(f"return {call}"))]


def _drawing(whole: Graph, fitted: Plan, printer: Printer) -> list[str]:
    """`printer` is theirs alone, so that a fit prepares nothing for them. A ModelError says they cannot be written."""
    request = Request(missing=fitted.request.missing, sparse=fitted.request.sparse)
    joint = build_joint(whole, request)
    written = {name: unknown for name, unknown in joint.unknowns.items() if unknown.purpose is None}
    joint = replace(joint, unknowns=written, involved={})
    updates = tuple(Fallback(u, ZERO, (), u.span, "it is drawn afterwards", True) for u in joint.unknowns.values())
    read = Reading(Plan(whole, request, joint, updates))
    imputed = fitted.joint.imputations if fitted.request.method == "gibbs" else ()
    given = {*fitted.joint.unknowns, *(each.element.name for each in imputed)} - {*drawn_afterwards(whole)}
    drawn = [unknown for name, unknown in joint.unknowns.items() if name not in given]
    for draw in (s for u in drawn for s in whole.variables[u.name].statements if isinstance(s, Draw)):
        if draw.ordered or draw.neighbours or draw.distribution == "LKJ":
            raise ModelError(f"only virdsl itself can draw `{draw.target.name}`", draw.span)
    names = [{name: read.sources.attribute(name) for name in joint.unknowns if (name in given) == k} for k in (1, 0)]
    reads = {u.name: [name for s in u.statements for e in s.inputs for name in e.latents] for u in drawn}
    lines = []
    for group in components(reads):
        members = [joint.unknowns[name] for name in group]
        is_series = len(group) > 1 or group[0] in reads[group[0]]
        lines += _series(read, printer, members) if is_series else printer.body(prior_update(read, members[0]))
    setup = [*indented(COMPLETE, "d = State()"), *printer.setup(printer.data, []), *indented("return d")]
    doc = f"Nothing observed depends on {', '.join(u.name for u in drawn)}: each is drawn from its own distribution."
    return [
        "\n".join([*wrapped(f"GIVEN = {names[0]!r}", 0), *wrapped(f"AFTERWARDS = {names[1]!r}", 0)]),
        function("prepare_afterwards(data)", "What the function below needs of the data.", setup),
        function("draw_afterwards(d, s, rng)", doc, lines),
    ]


def _series(read: Reading, printer: Printer, members: Sequence[Unknown]) -> list[str]:
    """Variables that read their own earlier elements. Each step draws them whole, and keeps what came before it."""
    axis, members = _in_time_order(members)
    lines = printer.body(
        [read.assign(u.name, read.keeping_known(u, start_value(read, replace(u, own_bounds=None)))) for u in members]
    )
    lines += printer.body([Line("for step in range(1, {0} + 1):", (read.lower.length(members[0].ranges[axis]),))])
    for unknown in members:
        held, time = read.sources.held(unknown.name), read.lower.aligned(unknown.indices[axis], unknown.indices)
        body = [Line("before = {0}", (held,)), *prior_update(read, unknown)]
        body.append(Line("{0} = np.where({1} < step, before, {0})", (held, time)))
        lines += [f"    {line}" for line in printer.body(body)]
    return lines


def _in_time_order(members: Sequence[Unknown]) -> tuple[int, list[Unknown]]:
    """An axis along which they read no later element, and the order in which to draw those of one position."""
    by_name = {unknown.name: unknown for unknown in members}
    reads = [(s.target, ref) for u in members for s in u.statements for e in s.inputs for ref in refs_of(e, by_name)]
    for axis in range(min(len(unknown.indices) for unknown in members)):
        lags = [(target.name, ref.name, target.indices[axis] - ref.indices[axis]) for target, ref in reads]
        if len({unknown.ranges[axis] for unknown in members}) == 1 and all(_is_lag(lag) for *_, lag in lags):
            at_once = {name: [read for own, read, lag in lags if own == name and lag == ZERO] for name in by_name}
            try:
                return axis, [by_name[name] for name in TopologicalSorter(at_once).static_order()]
            except CycleError:
                continue
    raise ModelError(f"`{members[0].name}` reads its own elements in no one direction", members[0].span)


def _is_lag(gap: Expr) -> bool:
    terms = [(term.value, term) if isinstance(term, Num) else split_number(term) for term in terms_of(gap)]
    return all(times >= 0 and isinstance(atom, Num | Index) for times, atom in terms)
