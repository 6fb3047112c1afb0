"""Where each natural parameter comes from, line by line."""

from __future__ import annotations

from typing import Any

from virdsl.compiler.conjugacy.blocks import Group
from virdsl.compiler.conjugacy.collect import coefficients
from virdsl.compiler.conjugacy.gaussian import derive_block
from virdsl.compiler.conjugacy.updates import Block, Conditional, Kind, Site, Update
from virdsl.compiler.explain.blocks import BlockWriter
from virdsl.compiler.explain.display.document import Entry, Prose, prose, source
from virdsl.compiler.explain.display.tree import Apply, Fraction, Node, Number, apply, element
from virdsl.compiler.explain.formulas.notation import Scope
from virdsl.compiler.explain.laws import Laws
from virdsl.errors import Span
from virdsl.language.algebra.build import add, call, log
from virdsl.language.algebra.expr import ZERO, Expr, unique
from virdsl.language.algebra.indexed import tidy_signs


def add_reasons(laws: Laws, update: Update, entry: Entry) -> None:
    entry.facts["why"] = []
    if isinstance(update, Site):
        return
    if isinstance(update, Conditional):
        _conditional(laws, update, entry)
        return
    joint = laws.plan.joint
    names = {member.name for member in update.members}
    terms = [t for t in (joint.plain_terms if update.collapsed else joint.terms) if names.intersection(t.value.latents)]
    spans = sorted(unique(term.span for term in terms), key=lambda span: span.line)
    if not isinstance(update, Block):
        entry.lines.append(prose("Its terms come from:"))
        entry.lines += [Prose(source(span), item=True) for span in spans]
        entry.facts["why"] = [_origin(span) for span in spans]
        return
    whole = BlockWriter(update, laws.writer, laws.read)
    half = apply("negative", Fraction(whole.precision, Number(2)))
    entry.lines.append(prose("The natural parameters are ", whole.linear, " and ", half, ". Each line adds:"))
    for span in spans:
        # The block's own record of contributions leaves out its border, so each line's share is derived alone.
        share = derive_block(_group_of(update), [term for term in terms if term.span == span], laws.plan.request)
        for equation in BlockWriter(share, laws.writer, laws.read).equations():
            assert isinstance(equation.node, Apply)
            left, right = equation.node.arguments
            if right != Number(0):
                entry.lines.append(Prose((right, " to ", left, ", from ", *source(span)), item=True))
                entry.facts["why"].append({"parameter": left, "value": right, **_origin(span)})


def _group_of(block: Block) -> Group:
    slots, border = block.bulk.slots, block.border.slots if block.border else ()
    batch = {slot.unknown.name: slot.batch for slot in slots}
    members, edge = [slot.unknown for slot in slots], [slot.unknown for slot in border]
    return Group(members, batch, block.bulk.lags, block.scanned, border=edge)


def _origin(span: Span) -> dict[str, Any]:
    return {"line": span.line, "source": span.text.strip()}


def _conditional(laws: Laws, update: Conditional, entry: Entry) -> None:
    indices = (*update.unknown.indices, *([update.category] if update.category else []))
    scope, write = laws.notation.extend({}, indices), laws.writer.write
    for kind, natural in coefficients(update.contributions).items():
        statistic = _statistic(laws, update, kind, scope)
        if statistic is None:
            continue
        opening = ("The coefficient of ", statistic, " is ", write(laws.read(natural), scope))
        shares = [share for share in update.contributions if share.statistic == kind]
        spans = sorted(unique(share.span for share in shares), key=lambda span: span.line)
        entry.lines.append(prose(*opening, ":") if len(spans) > 1 else prose(*opening, ", from ", *source(spans[0])))
        for span in spans:
            if (value := add(*(share.value for share in shares if share.span == span))) != ZERO:
                shown = write(laws.read(tidy_signs(value)), scope)
                entry.lines += [Prose((shown, " from ", *source(span)), item=True)] if len(spans) > 1 else []
                entry.facts["why"].append({"statistic": statistic, "value": shown, **_origin(span)})


def _statistic(laws: Laws, update: Conditional, kind: Kind, scope: Scope) -> Node | None:
    """None for what belongs to the base measure."""
    x, writer = update.unknown.element, laws.writer
    if not isinstance(kind, str):
        return writer.write(x**kind, scope)
    if kind in ("logdet", "inverse"):
        matrix = apply(kind, writer.whole(x, scope, update.unknown.event))
        return matrix if kind == "logdet" else element(matrix, [scope[index] for index in update.unknown.event])
    statistics: dict[str, Expr] = {
        "log": log(x),
        "log_square": log(x) ** 2,
        "log1m": log(1 - x),
        "indicator": call("==", x, update.category) if update.category else x,
    }
    return writer.write(statistics[kind], scope) if kind in statistics else None
