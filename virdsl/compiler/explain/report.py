"""Put an explanation together: the conditionals, the plan, and the notation that they use."""

from __future__ import annotations

import difflib
from collections.abc import Sequence

from virdsl.compiler.conjugacy.plan import derive_plan, own_conditional, plan_for_fit
from virdsl.compiler.conjugacy.updates import Block, BlockMove, JointBlock, Plan, SelectorMove, Update
from virdsl.compiler.explain.definitions import definitions_for
from virdsl.compiler.explain.display.document import Code, Entry, Line, Piece, Section, prose, source
from virdsl.compiler.explain.display.formats import FORMATS, Explanation, render, render_lines
from virdsl.compiler.explain.joint_block import move_lines, move_summary
from virdsl.compiler.explain.laws import Laws
from virdsl.compiler.explain.legend import batch_lines, legend_for
from virdsl.compiler.explain.reasons import add_reasons
from virdsl.compiler.explain.selector import selector_lines, selector_summary
from virdsl.compiler.explain.structure import structure_of, variables_of
from virdsl.compiler.request import Request
from virdsl.errors import DataError
from virdsl.language.algebra.depth import deep_recursion
from virdsl.language.graph.afterwards import drawn_afterwards
from virdsl.language.graph.nodes import Graph

_TITLES = {"gibbs": "Full conditionals", "cavi": "CAVI updates", "svi": "SVI updates"}
_LONGEST_DOCSTRING = 16
_DOCSTRING_WIDTH = 92


def check_name(plan: Plan, name: object, others: Sequence[str] = ()) -> str:
    """A latent or auxiliary variable, or data with missing cells."""
    names = [*plan.joint.unknowns, *(imputation.element.name for imputation in plan.joint.imputations), *others]
    if isinstance(name, str) and name in names:
        return name
    known = f"The variables that have one are {', '.join(names)}."
    if isinstance(name, str) and (variable := plan.graph.variables.get(name)):
        roles = {"data": "data", "const": "a constant", "derived": "derived from other variables"}
        missing = " Give data in which it has missing cells to see how they are drawn." * variable.observed
        raise DataError(f"`{name}` is {roles.get(variable.role, 'fixed')}, so it has no conditional. {known}{missing}")
    nearest = difflib.get_close_matches(str(name), names, n=1, cutoff=0)[0]
    raise DataError(f"The model has no variable `{name}`. Did you mean `{nearest}`? {known}")


@deep_recursion()
def explain(graph: Graph, request: Request, name: str | None, format: str, why: bool) -> Explanation:
    """The conditionals or variational updates, and the plan. A notebook shows the result typeset."""
    if format not in FORMATS:
        raise DataError(f"format must be one of {', '.join(FORMATS)}, not {format!r}.")
    later = drawn_afterwards(graph)
    # With nothing observed, every conditional of the fit would only repeat a prior.
    in_full = request.method == "gibbs" and not any(variable.observed for variable in graph.variables.values())
    plan = (derive_plan if in_full else plan_for_fit)(graph, request)
    laws, wanted = Laws(plan), None if name is None else check_name(plan, name, later)
    updates = [u for u in plan.updates if wanted is None or wanted in (member.name for member in u.members)]
    entries = []
    if request.method == "gibbs":
        own = dict.fromkeys(m.name for update in updates for m in update.members if wanted in (None, m.name))
        entries += [_variable(laws, own_conditional(plan, name), why) for name in own]
    else:
        # A variational block is one factor, so its members have no updates of their own.
        entries += [_variable(laws, update, why) for update in updates]
    steps = [_step(laws, update) for update in updates]
    steps += [_selection(move) for move in plan.selectors if wanted is None]
    steps += [_move(laws, move) for move in plan.moves if wanted is None]
    for imputation in plan.joint.imputations:
        if wanted in (None, imputation.element.name):
            entry, step = _imputation(plan, imputation.element.name)
            entries, steps = [*entries, entry], [*steps, step]
    steps = [step for step in steps if not set(later) & set(step.facts["variables"])]
    for entry, step in (_afterwards(graph, each) for each in later if wanted in (None, each)):
        entries, steps = [*entries, *[entry] * (not in_full)], [*steps, step]
    sections = [Section("variables", _TITLES[request.method], entries)]
    if wanted is None or any(len(update.members) > 1 for update in updates):
        sections.append(Section("plan", "Update plan" if wanted is None else "Its update", steps, wanted is None))
    lines = [line for section in sections for entry in section.entries for line in entry.lines]
    defined = definitions_for(lines, laws.writer)
    notes = [
        ("definitions", "Definitions", defined),
        ("batches", "Batches", batch_lines(laws) if request.method == "svi" else []),
        ("notation", "Notation", legend_for([*lines, *defined], laws.notation)),
    ]
    sections += [Section(key, title, [Entry((), found)]) for key, title, found in notes if found]
    return render(sections, laws.notation.spelling, format, {"model": graph.file, "method": request.method})


def _variable(laws: Laws, update: Update, why: bool) -> Entry:
    entry, first = laws.entry(update), update.members[0]
    names = [member.name for member in update.members]
    entry.facts = {"name": ", ".join(names), "variables": names, "auxiliary": first.purpose is not None, **entry.facts}
    if first.purpose is not None:
        entry.title += (" (auxiliary)",)
        entry.lines[:0] = [prose("Added for ", *source(first.span)), prose(f"Purpose: {first.purpose}.")]
        entry.facts["purpose"] = first.purpose
    if why and not isinstance(update, JointBlock):  # which gives each line's share anyway
        add_reasons(laws, update, entry)
    return entry


def _step(laws: Laws, update: Update) -> Entry:
    word, phrase = structure_of(laws.plan, update)
    local = laws.plan.request.method == "svi" and update.members[0].local
    notes = list[Piece]([", with the auxiliary variables integrated out"] * update.collapsed)
    notes += [", on the rows of the batch"] * local
    if isinstance(update, Block) and update.scale:
        notes += [", after a Metropolis step of ", Code(update.scale.unknown.name), " with the block integrated out"]
        notes += [". The sweep ends with a slice step that stretches both"] * (update.scale.uncentred is not None)
    joint = len(update.members) > 1 and laws.plan.request.method == "gibbs"
    facts = {"variables": [m.name for m in update.members], "structure": word, "collapsed": update.collapsed}
    return Entry((*variables_of(update), ": ", *phrase, *notes), laws.entry(update).lines if joint else [], facts)


def _move(laws: Laws, move: BlockMove) -> Entry:
    names = [unknown.name for unknown in move.variables]
    facts = {"variables": names, "structure": "joint move", "collapsed": True}
    return Entry((Code(", ".join(names)), ": ", *move_summary(move)), move_lines(move, laws.writer), facts)


def _selection(move: SelectorMove) -> Entry:
    names = [unknown.name for unknown in move.variables]
    facts = {"variables": names, "structure": "selector move", "collapsed": True}
    return Entry((Code(", ".join(names)), ": ", *selector_summary(move)), selector_lines(move), facts)


def _origins(graph: Graph, name: str) -> list[Piece]:
    spans = [statement.span for statement in graph.variables[name].statements]
    return [piece for span in spans for piece in (" and ", *source(span))][1:]


def _afterwards(graph: Graph, name: str) -> tuple[Entry, Entry]:
    lines: list[Line] = [
        prose("Nothing observed depends on it, so it is integrated out of every other update."),
        prose("It is drawn afterwards from ", *_origins(graph, name), "."),
    ]
    step = Entry((Code(name), ": drawn afterwards from its own distribution"))
    step.facts = {"variables": [name], "structure": "imputed", "collapsed": False}
    return Entry((Code(name),), lines, {"name": name, "variables": [name], "imputed": True}), step


def _imputation(plan: Plan, name: str) -> tuple[Entry, Entry]:
    lines: list[Line] = [
        prose("Nothing depends on its missing cells, so they are integrated out of every other update."),
        prose("They are imputed from ", *_origins(plan.graph, name), "."),
    ]
    step = Entry((Code(name), ": its missing cells are imputed from its own distribution"))
    step.facts = {"variables": [name], "structure": "imputed", "collapsed": False}
    return Entry((Code(name), " (missing cells)"), lines, {"name": name, "variables": [name], "imputed": True}), step


def describe_update(plan: Plan, update: Update) -> str:
    """A few lines of plain text, for the docstring of the generated function."""
    laws, first = Laws(plan), update.members[0]
    lines = laws.entry(update).lines
    lines += definitions_for(lines, laws.writer, derived=False)
    if first.purpose is not None:
        lines.append(prose(f"{first.name} is auxiliary: {first.purpose}."))
    if plan.request.method == "svi":
        lines += batch_lines(laws, only_for=lines)
    text = render_lines(lines, laws.notation.spelling, _DOCSTRING_WIDTH)
    if len(text) > _LONGEST_DOCSTRING:
        summary = prose(*variables_of(update), ": ", *structure_of(plan, update)[1], ". explain prints it in full.")
        text = render_lines([summary], laws.notation.spelling, _DOCSTRING_WIDTH)
    return "\n".join(text)


def describe_move(plan: Plan, move: BlockMove) -> str:
    first, *others = move_summary(move)
    summary = prose(str(first)[0].upper() + str(first)[1:], *others, ". explain prints the terms.")
    return "\n".join(render_lines([summary], Laws(plan).notation.spelling, _DOCSTRING_WIDTH))


def describe_selector(plan: Plan, move: SelectorMove) -> str:
    lines = [prose(*selector_summary(move), "."), *selector_lines(move)]
    return "\n".join(render_lines(lines, Laws(plan).notation.spelling, _DOCSTRING_WIDTH))
