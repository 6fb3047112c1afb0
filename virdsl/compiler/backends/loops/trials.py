"""Updates whose kernel calls the model back with trial values: slice steps, scans, selectors and swaps."""

from __future__ import annotations

import ast
import string
from collections.abc import Sequence

from virdsl.compiler.backends.loops.arrays import Array, in_memory, number, product_of, tuple_of
from virdsl.compiler.backends.loops.functions import Function
from virdsl.compiler.backends.loops.kernel_calls import blocks_of, keywords, takes, unless_trouble
from virdsl.compiler.backends.loops.writer import Writer, flat, regrouped

EVENT_RANKS = {"slice_simplex": 1, "slice_correlation": 2, "slice_positive_definite": 2}


def part_of(out: Writer, name: str, vector: str, shape: Sequence[str], start: str = "0") -> Array:
    """An array of this shape, in a vector that a kernel holds."""
    if not shape:
        return number(f"{vector}[{start}]")
    rest = vector if start == "0" else f"{vector}[{start} :]"
    return in_memory(out.named(name, f"shaped({rest}, {tuple_of(shape)})"), shape)


def _with_trial(own: Function, function: ast.expr, value: ast.expr) -> tuple[Function, Array]:
    inner, current = own.callback(function), own.array(value)
    trial = part_of(inner.out, "trial", "w.trial", current.lengths)
    inner.known["trial"] = trial if trial.rank else inner.out.kept(trial, "trial")
    return inner, current


def _density(own: Function, node: ast.Call, event_rank: int = 0) -> tuple[str, Array, tuple[str, ...]]:
    """The function's name, a copy of the variable, and the shape of the cells that each have a density."""
    inner, current = _with_trial(own, *node.args[1:3])
    cells = current.lengths[: current.rank - event_rank]

    def finish(inner: Function, result: ast.expr) -> str:
        heights = inner.array(result)
        if not heights.rank:
            return heights.text
        inner.out.assign(part_of(inner.out, "heights", "w.heights", cells), heights)
        return "0.0"

    inner.finish = finish
    return (
        inner.write("The terms of the log joint that hold each cell, at a trial value."),
        own.out.own(current, "new"),
        cells,
    )


def _classes(own: Function, node: ast.Call, cells: Sequence[str]) -> str:
    if (classes := keywords(node).get("classes")) is None:
        return "w.no_classes"
    return own.records.special(ast.unparse(classes), "Ints", tuple_of(cells))


def _tuning(own: Function, node: ast.Call) -> str:
    return own.records.special(ast.unparse(node.args[3]), "slices.Tuning")


@takes("slice_step", "slice_past_ends")
def _slice_step(own: Function, node: ast.Call, name: str) -> Array:
    out, named, (density, x, cells) = own.out, keywords(node), _density(own, node)
    rows = [
        own.array(named[key]) if key in named else number(f"{sign}math.inf")
        for key, sign in (("lower", "-"), ("upper", ""))
    ]
    if "free" in named:
        rows[0] = own.choice(own.array(named["free"]), rows[0], number("math.nan"))
    if ends := [own.value(each) for each in node.args[5:]]:
        for low in (True, False):
            rows += next((end for end in ends if (end[0].text == "SMALLEST_DRAW") == low), [number("math.nan")] * 2)
    limits = out.scratch("limits", (str(len(rows)), *cells))
    rows = [out.ready_for(row, cells).spread(cells) for row in rows]
    with out.loops(cells) as i:
        for place, row in enumerate(rows):
            out.line(f"{limits.at([str(place), *i])} = {row.at(i)}")
    table = regrouped(limits, str(len(rows)), product_of(cells))
    given = [density, flat(x), _tuning(own, node), table, _classes(own, node, cells), str("integer" in named)]
    out.line(f"slices.step(w, {', '.join(given)})")
    return x


@takes(*EVENT_RANKS)
def _event_step(own: Function, node: ast.Call, name: str) -> Array:
    function = ast.unparse(node.func)
    density, x, cells = _density(own, node, EVENT_RANKS[function])
    events = regrouped(x, product_of(cells), *x.lengths[len(cells) :])
    given = [density, events, _tuning(own, node), _classes(own, node, cells)]
    own.out.line(f"events.{function.removeprefix('slice_')}(w, {', '.join(given)})")
    return x


@takes("scan_finite")
def _finite_scan(own: Function, node: ast.Call, name: str) -> Array:
    named, (density, x, cells), values = keywords(node), _density(own, node), node.args[3]
    assert isinstance(values, ast.Call)
    ends = ["0", *map(own.length, values.args)][-2:]
    free = own.out.whole(own.array(named["free"]) if "free" in named else number("1.0"), "free", cells)
    own.out.line(f"discrete.scan(w, {', '.join([density, flat(x), *ends, _classes(own, node, cells), flat(free)])})")
    return x


@takes("draw_selector")
def _selector_steps(own: Function, node: ast.Call, name: str) -> Array:
    (inner, current), costs = _with_trial(own, *node.args[1:3]), []

    def finish(inner: Function, result: ast.expr) -> str:
        height, *gaussians = inner.value(result)
        total = inner.out.named("height", height.text)
        for x, prec, linear, *border in gaussians:
            costs.append(product_of([*prec.lengths, *prec.lengths[-1:] * (prec.rank > x.rank)]))
            inner.out.line(f"{total} += {_log_integral(inner.out, x, prec, linear, border)}")
        return total

    inner.finish = finish
    density, x = (
        inner.write("The log density at a trial value, with the Gaussians integrated out."),
        own.out.own(current, "new"),
    )
    categories = own.length(node.args[3]) if node.args[3:] else "0"
    own.out.line(f"discrete.selector(w, {density}, {flat(x)}, {categories}, {' + '.join(costs)})")
    return x


def _log_integral(out: Writer, x: Array, prec: Array, linear: Array, border: Sequence[Array]) -> str:
    axes = string.ascii_lowercase[: x.rank]
    if prec.rank == x.rank:
        each = out.elementwise("({2} - {1} * {0}) ** 2 / {1} - fn.log({1})", [x, prec, linear])
        return f"({out.contract([(each, axes)], '', 'integral').text}) / 2"

    def less(first: Array, *operands: tuple[Array, str], result: str) -> Array:
        return out.elementwise("{0} - {1}", [first, out.contract(operands, result, "part")])

    prec = out.whole(prec, "prec")
    slope = less(linear, (prec, axes + "z"), (x, axes[:-1] + "z"), result=axes)
    if border:
        v, cross, own_prec, own_linear = border
        slope = less(slope, (cross, axes + "z"), (v, "z"), result=axes)
        own_slope = less(
            less(own_linear, (cross, axes + "z"), (x, axes), result="z"), (own_prec, "yz"), (v, "z"), result="y"
        )
        border = cross, own_prec, out.kept(own_slope, "border_slope")
    return f"gaussian.log_integral(w, {blocks_of(out, prec, slope, border)[0]})"


@takes("draw_wide", "draw_scaled_wide")
def _wide_draw(own: Function, node: ast.Call, name: str) -> Array | tuple[Array, Array]:
    out, lead, (design, weight, response, diagonal, linear) = (
        own.out,
        own.length(node.args[6]),
        map(own.array, node.args[1:6]),
    )
    given = [
        out.whole(design, "design"),
        out.whole(weight, "weight", design.shape[:1]),
        out.whole(response, "response"),
    ]
    diagonal, x = out.own(diagonal, "diagonal"), out.own(linear, name)
    call = f"wide.draw(w, {', '.join(str(each.stored) for each in (*given, diagonal, x))}, {lead}"
    if not node.args[7:]:
        out.line(f"{call}, empty(w, (0,)), 0)")
        return unless_trouble(out, x)
    (inner, value), bounds = _with_trial(own, node.args[10], node.args[8]), keywords(node)
    density, scale = inner.write("The terms that hold the scale, where the block is zero."), out.scratch("scale", ["4"])
    ends = [
        own.array(bounds[key]).text if key in bounds else end for key, end in (("lower", "0.0"), ("upper", "math.inf"))
    ]
    for place, text in enumerate([value.text, ast.unparse(node.args[9]), *ends]):
        out.line(f"{scale.stored}[{place}] = {text}")
    scaled = out.whole(own.array(node.args[7]), "scaled")
    moves = out.named("moves_scale", f"wide.governs({lead}, {diagonal.stored}, {scaled.stored}, {x.stored})")
    out.line(f"{call}, {scale.stored}[: 4 * {moves}], {density})")
    return unless_trouble(out, (x, number(f"{scale.stored}[0]")))


@takes("relabelled")
def _relabelled(own: Function, node: ast.Call, name: str) -> Array:
    labels, order = map(own.array, node.args)
    places = in_memory(own.out.named("places", f"discrete.argsort(w, {order.stored})"), order.lengths)
    picked = own.gather(places, 0, [own.out.elementwise("{0} - 1", [labels])])
    return own.out.elementwise("{0} + 1", [picked])
