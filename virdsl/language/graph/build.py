"""The steps from a model's text to its checked graph."""

from __future__ import annotations

from dataclasses import replace

from virdsl.errors import ModelError
from virdsl.language.graph.checks.extents import check_for_any_size
from virdsl.language.graph.checks.rules import check_rules
from virdsl.language.graph.dependency_order import parents_first
from virdsl.language.graph.lowering.context import ONE, Context, Scope, describe
from virdsl.language.graph.lowering.expressions import Lowering
from virdsl.language.graph.lowering.names import check_names
from virdsl.language.graph.lowering.shapes import infer_shapes
from virdsl.language.graph.lowering.sources import lower_source
from virdsl.language.graph.lowering.statements import lower_relation
from virdsl.language.graph.lowering.symbols import Symbols, collect_symbols
from virdsl.language.graph.nodes import Apply, Draw, Graph, LabelPosition, Role, SizeOf, SizeRule, Statement, Variable
from virdsl.language.graph.signatures import known_distributions
from virdsl.language.graph.walk import nodes_in, parents, statements_of
from virdsl.language.syntax import tree
from virdsl.language.syntax.parser import parse_model
from virdsl.language.syntax.problems import Problems


def build_graph(text: str, file: str = "<model>") -> Graph:
    """Parse and check a model. One ModelError reports all the independent mistakes."""
    problems = Problems()
    symbols = collect_symbols(parse_model(text, file), problems)
    declarations_hold = not problems.errors
    faulty = check_names(symbols, problems)
    if not declarations_hold:
        problems.raise_if_any()
    context = Context(symbols, infer_shapes(symbols, faulty, problems))
    variables = _lower_variables(context, faulty, problems)
    report = tuple(dict.fromkeys(name.text for name in symbols.report))
    graph = Graph(parents_first(variables), _axes(symbols, variables), report, text, file)
    graph = replace(graph, size_rules=_size_rules(context, graph))
    check_rules(graph, problems)
    check_for_any_size(graph, problems)
    problems.raise_if_any()
    if not any(relation.random for relation in symbols.all_relations()):
        raise ModelError(
            f"{file} has no `~` statement, so there is nothing to infer.",
            suggestion="Give a variable a distribution, as in `mu ~ Normal(0, sd=1)`.",
        )
    return replace(graph, warnings=_unused_data(graph))


def _lower_variables(context: Context, faulty: set[str], problems: Problems) -> dict[str, Variable]:
    """A variable with a mistake in any statement keeps none, so that the later checks pass over it."""
    symbols, lowering = context.symbols, Lowering(context)
    context.failed = set(symbols.places) - set(context.shapes)
    variables = {}
    for name, place in symbols.places.items():
        relations = symbols.relations.get(name, [])
        statements: list[Statement] = []
        for relation in [] if name in faulty else relations:
            with problems.collect():
                statements.append(lower_relation(relation, lowering))
        source = None
        if name in symbols.data:
            with problems.collect():
                source = lower_source(symbols.data[name], bool(relations))
        if shape := context.shapes.get(name):
            kept = tuple(statements) if len(statements) == len(relations) else ()
            role, default = _role(name, symbols), None if name in symbols.formulas else symbols.consts.get(name)
            variables[name] = Variable(
                name, role, shape.axes, place.span, kept, shape.values_on, default, source=source
            )
    for name, data in symbols.data.items():
        if data.default and name in variables:
            with problems.collect():
                variables[name] = replace(variables[name], fallback=_fallback(name, data.default, context))
    return variables | context.statistics


def _fallback(name: str, default: tree.Expression, context: Context) -> float | str:
    symbols = context.symbols
    if isinstance(default, tree.Numeral):
        return default.value
    source = default.text if isinstance(default, tree.Name) else ""
    if source not in symbols.relations or source in symbols.data or symbols.depends_on_latent([source]):
        raise default.place.error(
            "The default of data must be a number, or a variable that is derived from other data.",
            f"Write `data {name}[...] = {name}_value`, and define `{name}_value` with `=`.",
        )
    axes, given = context.shapes[name].axes, context.shapes.get(source, context.shapes[name]).axes
    if given != axes:
        raise default.place.error(f"`{name}` {describe(axes)}, but `{source}` {describe(given)}.", "Make them agree.")
    return source


def _size_rules(context: Context, graph: Graph) -> tuple[SizeRule, ...]:
    rules = [
        SizeRule(name, Lowering(context).lower(value, Scope()).at(()), f"const {name} = {value.place.text}", True)
        for name, value in context.symbols.formulas.items()
    ]
    for draw in statements_of(graph):
        if isinstance(draw, Draw) and known_distributions()[draw.distribution].ordinal:
            cuts, levels = draw.event[0].last, graph.variables[draw.target.name].values_on
            assert isinstance(cuts, SizeOf) and levels
            reason = f"{draw.target.name} has one more level than it has cut points"
            rules.append(SizeRule(levels, Apply("+", (cuts, ONE)), reason))
            rules.append(SizeRule(cuts.axis, Apply("-", (SizeOf(levels), ONE)), reason))
    return tuple(rules)


def _role(name: str, symbols: Symbols) -> Role:
    if name in symbols.data:
        return "data"
    if name in symbols.consts:
        return "const"
    return "latent" if symbols.is_latent(name) else "derived"


def _axes(symbols: Symbols, variables: dict[str, Variable]) -> dict[str, int | None]:
    names = list(symbols.sizes)
    for variable in variables.values():
        names += [*variable.axes, *filter(None, [variable.values_on])]
        for statement in variable.statements:
            names += [node.axis for node in nodes_in(statement) if isinstance(node, SizeOf | LabelPosition)]
    return {name: int(name) if name.isdecimal() else None for name in names}


def _unused_data(graph: Graph) -> tuple[str, ...]:
    used = {parent for name in graph.variables for parent in parents(graph, name)}
    unused = [each for each in graph.variables.values() if each.role == "data" and not each.observed]
    return tuple(
        f"{graph.file}:{each.span.line}: the data `{each.name}` is declared but never used."
        for each in sorted(unused, key=lambda each: each.span.line)
        if each.name not in used
    )
