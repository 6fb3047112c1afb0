"""A model as typeset mathematics, in the order in which it was written."""

from __future__ import annotations

from virdsl.compiler.augment.translate import Translator
from virdsl.compiler.explain.display.printer import LatexPrinter
from virdsl.compiler.explain.display.tree import Law, Node, Number, Symbol, Words, apply
from virdsl.compiler.explain.formulas.notation import Notation
from virdsl.compiler.explain.formulas.writer import Writer
from virdsl.compiler.explain.laws import keyword
from virdsl.language.algebra.build import call
from virdsl.language.algebra.expr import Expr, Ref
from virdsl.language.distributions import DISTRIBUTIONS
from virdsl.language.graph import nodes
from virdsl.language.graph.walk import guard_of, statements_of

Written = nodes.Draw | nodes.Define | nodes.Threshold


class _AsWritten(Translator):
    """Derived variables keep their names."""

    def element(self, name: str, indices: tuple[Expr, ...]) -> Expr:
        return Ref(name, indices)


def typeset_model(graph: nodes.Graph) -> str:
    writer = Writer(Notation(graph))
    latex = LatexPrinter(writer.notation.spelling)
    statements = [s for s in statements_of(graph) if not isinstance(s, nodes.Summary)]
    rows = []
    for statement in sorted(statements, key=lambda statement: statement.span.line):
        try:
            left, right, loops = _statement(statement, writer)
        except ArithmeticError:
            rows.append(f"& {latex(Words(statement.span.text.strip()))}")
            continue
        relation = latex(right).removeprefix(f"{latex(left)} ")
        rows.append(rf"{latex(left)} &{relation}" + (" && " + r", \; ".join(map(latex, loops)) if loops else ""))
    defaults = [
        apply("==", Symbol(v.name), Number(v.default)) for v in graph.variables.values() if v.default is not None
    ]
    constants = "\n\nConstants: " + ", ".join(f"${latex(node)}$" for node in defaults) + "." if defaults else ""
    return "$$\n\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}\n$$" + constants


def _statement(statement: Written, writer: Writer) -> tuple[Node, Node, tuple[Node, ...]]:
    """Its target, the whole statement, and the instances for which it holds."""
    translate = _AsWritten(writer.notation.graph, ())
    indices, values = translate.scope(statement.loops + (statement.event if isinstance(statement, nodes.Draw) else ()))
    loops, event = indices[: len(statement.loops)], indices[len(statement.loops) :]
    scope = writer.notation.extend({}, loops)
    instances: tuple[Node, ...] = writer.loops(loops, scope)

    def written(node: nodes.Node, rank: int = 0) -> Node:
        return writer.write(translate(node, values), scope, event[:rank], listing=True)

    if guard := guard_of(statement):
        instances += (writer.relation(translate(guard, values), scope),)
    if isinstance(statement, nodes.Define):
        return written(statement.target), apply("==", written(statement.target), written(statement.value)), instances
    if isinstance(statement, nodes.Threshold):
        test = call(statement.comparison, translate(statement.latent, values), translate(statement.cut, values))
        return written(statement.target), apply("==", written(statement.target), writer.write(test, scope)), instances
    distribution = DISTRIBUTIONS[statement.distribution]
    ranks = {name: parameter.rank for parameter in distribution.parameters for name in parameter.names}
    keys = ("lower", "upper", "left_censored", "right_censored", "censored_from", "censored_to", "weight")
    options = {key: getattr(statement, key) for key in keys}
    given = statement.arguments | {key: node for key, node in options.items() if node is not None}
    arguments = tuple(keyword(key, written(node, ranks.get(key, 0))) for key, node in given.items())
    if neighbours := statement.neighbours:
        arguments = (Words(neighbours.text), *arguments)
    target = written(statement.target, distribution.rank)
    family = f"ordered {distribution.name}" if statement.ordered else distribution.name
    return target, Law(apply("drawn", target), family, arguments), instances
