"""The functions that run once: all that depends on the data alone."""

from __future__ import annotations

from virdsl.compiler.backends.code.printer import Line, Printer, seams_of
from virdsl.compiler.backends.code.tree import Stage
from virdsl.compiler.backends.lowering.reading import Reading
from virdsl.compiler.backends.module.functions import function, indented
from virdsl.compiler.backends.updates.gaussian import dense_elements
from virdsl.compiler.conjugacy.updates import Block
from virdsl.language.algebra.expr import Size
from virdsl.language.graph.dependency_order import components
from virdsl.language.graph.nodes import Apply, Graph, Node, Number, SizeOf
from virdsl.language.graph.walk import nodes_in

COMPLETE = "data = complete_data(data, DATA_AXES, DEFAULTS, LABELS)"


def data_constants(graph: Graph) -> dict[str, object]:
    variables = graph.variables.values()
    given = [variable for variable in variables if variable.role == "data"]
    labels: dict[str, tuple[str, ...]] = {}
    for variable in given:
        if variable.values_on and not variable.statements:
            labels[variable.values_on] = (*labels.get(variable.values_on, ()), variable.name)
    defaults = {
        v.name: int(v.default) if v.name in graph.axes else v.default for v in variables if v.default is not None
    }
    return {"DATA_AXES": {v.name: v.axes for v in given}, "DEFAULTS": defaults, "LABELS": labels}


def _derived_sizes(graph: Graph) -> list[str]:
    def text(node: Node) -> str:
        match node:
            case Apply(sign, operands):
                parts = [f"({text(each)})" if isinstance(each, Apply) else text(each) for each in operands]
                return f"-{parts[0]}" if sign == "neg" else f" {sign} ".join(parts)
            case SizeOf(axis):
                return f"data[{axis!r}]"
        assert isinstance(node, Number)
        return f"{node.value:.17g}"

    rules = {rule.axis: rule.value for rule in graph.size_rules if rule.default}
    reads = {axis: [n.axis for n in nodes_in(value) if isinstance(n, SizeOf)] for axis, value in rules.items()}
    return [f"data.setdefault({axis!r}, round({text(rules[axis])}))" for (axis,) in components(reads)]


def setup_functions(read: Reading, printer: Printer) -> list[str]:
    """Call it last, when every other function has said what it needs."""
    plan, later = read.plan, []
    if plan.request.by_rows:
        later = [_prepare_rows(read, printer)] if not plan.request.split else _split_setup(read, printer)
    checks = []
    for update in plan.updates:
        if isinstance(update, Block) and (count := dense_elements(update)) is not None:
            what = read.coder.text(repr(f"the Gaussian block of {', '.join(m.name for m in update.members)}"))
            checks.append(Line("require_memory({0}, {1})", (what, read.lower.aligned(count, ()))))
    lines = [
        *indented(COMPLETE, *_derived_sizes(plan.graph), "d = State()"),
        *printer.setup(printer.data, checks),
        *indented("return d"),
    ]
    return [
        function("prepare(data)", "Everything that depends on the data alone, computed once.", lines),
        *later,
    ]


def _prepare_rows(read: Reading, printer: Printer) -> str:
    rows = read.plan.joint.rows
    count = read.lower.aligned(rows.length, ()) if rows else read.coder.number(1)
    if rows and read.plan.request.split and isinstance(rows.last, Size):
        count = read.coder.text(f"data[{rows.last.axis!r}]")
    opening = [Line("rows = State(count={0})", (count,))]
    lines = [
        *indented(COMPLETE, *_derived_sizes(read.plan.graph)),
        *printer.setup(printer.rows, opening),
        *indented("return rows"),
    ]
    return function("prepare_rows(d, data)", "The arrays that have one entry for each row of `data`.", lines)


def _split_setup(read: Reading, printer: Printer) -> list[str]:
    """Sums over rows of the data alone are found part by part, and then finish the set-up."""
    store = printer.data
    late = [code for code in store.names if seams_of([code], Stage.DATA)]
    sums = seams_of(late, Stage.DATA)
    if not sums:
        return [_prepare_rows(read, printer)]
    # These depend on the rows, so they leave `prepare` for functions of their own.
    printer.deferred = True
    each = Line("return {0}", (read.coder.tuple_of(sums),))
    first = function("sum_rows_data(d, rows, state)", "The sums of data over the rows at hand.", printer.body([each]))
    targets = [Line(f"{store.names.pop(code)} = {{0}}", (code,)) for code in late]
    given = {code: f"sums[{place}]" for place, code in enumerate(sums)}
    second = function("finish(d, *sums)", "The rest of the set-up, from the totals.", printer.body(targets, given))
    return [_prepare_rows(read, printer), first, second]
