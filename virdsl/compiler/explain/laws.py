"""The lines that give one update's distribution."""

from __future__ import annotations

from virdsl.compiler.augment.joint import Unknown
from virdsl.compiler.conjugacy.collect import coefficients
from virdsl.compiler.conjugacy.families import read_parameters
from virdsl.compiler.conjugacy.updates import Block, Chain, Conditional, Fallback, JointBlock, Plan, Site, Update
from virdsl.compiler.explain.blocks import BlockWriter
from virdsl.compiler.explain.chain import chain_lines
from virdsl.compiler.explain.display.document import Entry, Formula, Line, prose, source
from virdsl.compiler.explain.display.tree import Fraction, Law, Node, Symbol, Words, apply, element, plus, times
from virdsl.compiler.explain.formulas.expectations import Expectations
from virdsl.compiler.explain.formulas.matrix_chains import NoMatrixForm
from virdsl.compiler.explain.formulas.notation import Notation, Scope
from virdsl.compiler.explain.formulas.writer import Writer
from virdsl.compiler.explain.joint_block import factor_lines
from virdsl.compiler.explain.limits import Limits, truncation_of
from virdsl.compiler.explain.site_terms import site_lines, with_named_moments
from virdsl.compiler.explain.structure import fallback_method, variables_of
from virdsl.language.algebra.build import add, call, terms_of
from virdsl.language.algebra.expr import ZERO, Add, Call, Expr, Index, Range, Ref
from virdsl.language.algebra.indexed import at, total


def outer_indices(unknown: Unknown) -> tuple[Index, ...]:
    """Those along which its elements, or its vectors or matrices, are separate draws."""
    return tuple(index for index in unknown.indices if index not in unknown.event)


def stick_shapes(alpha: Expr, along: Index) -> tuple[Index, dict[str, Expr]]:
    """The index of the breaks, and their beta parameters, for weights with a density of prod w^(alpha - 1)."""
    stick, later = Range(along.range.first, along.range.last - 1).index(along.name), along.fresh()
    rest = (total([later], call(">", later, stick) * term) for term in terms_of(at(alpha, [along], [later]) - 1))
    return stick, {"a": at(alpha, [along], [stick]), "b": add(1, *rest)}


def keyword(name: str, value: Node) -> Node:
    return apply("keyword", Words(name), value)


class Laws:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.notation = plan, Notation(plan.graph, plan)
        self.writer = Writer(self.notation)
        self.expectations = None if plan.request.method == "gibbs" else Expectations(plan, self.notation)

    def read(self, expr: Expr, fixed: str | None = None) -> Expr:
        return self.expectations(with_named_moments(expr, self.notation), fixed) if self.expectations else expr

    def entry(self, update: Update) -> Entry:
        entry = Entry(variables_of(update))
        if isinstance(update, Conditional):
            self._conditional(update, entry)
        elif isinstance(update, Block):
            self._block(update, entry)
        elif isinstance(update, JointBlock):
            entry.lines += factor_lines(update, self.writer)
            entry.facts |= {"family": "MvNormal"}
        elif isinstance(update, Chain):
            entry.lines += chain_lines(update, self.writer, self.read, sampling=not self.expectations)
            entry.facts |= {"family": None, "chain_axis": update.axis + 1}
            self._limits(update.unknown, None, entry, {})
        elif isinstance(update, Site):
            entry.lines += site_lines(update, self.writer)
            entry.facts |= {"family": None, "site": update.model.kind}
        else:
            self._fallback(update, entry)
        if update.collapsed:
            entry.lines.append(prose("The auxiliary variables are integrated out, so they are not among the rest."))
        return entry

    def _subject(self, *variables: Node) -> Node:
        if self.expectations:
            return apply("is", apply("factor", *variables))
        return apply("given", apply("stack", *variables) if len(variables) > 1 else variables[0], Words("rest"))

    def _conditional(self, update: Conditional, entry: Entry) -> None:
        unknown, write = update.unknown, self.writer.write
        outer = outer_indices(unknown)
        scope = self.notation.extend({}, outer)
        parameters = read_parameters(update, self.read)
        subject = self.writer.whole(unknown.element, scope, unknown.event)
        subject = subject if update.power == 1 else write(unknown.element**update.power, scope)
        family, below = update.family, list[Line]()
        if family == "StickBreaking":
            stick, parameters = stick_shapes(parameters["alpha"], unknown.event[0])
            family, outer, scope = "Beta", (*outer, stick), self.notation.extend(scope, [stick])
            share = element(Symbol(self.notation.invent("stick", "v", "u")), [scope[index] for index in outer])
            below.append(prose("Each ", share, " is the share that its weight in ", subject, " takes of what is left."))
            subject = share
        if update.category:
            varying = add(*(term for term in terms_of(parameters["logits"]) if update.category in term.free))
            logits = self._by_element("logits", varying, (update.category,), scope, below)
            shown = {"p": apply("exp", logits)}
        elif family == "Bernoulli":
            shown = {"p": apply("expit", write(parameters["logit"], scope))}
        else:
            event = () if update.family == "StickBreaking" else unknown.event
            shown = {
                key: self._parameter(key, value, () if key == "df" else event, scope, below)
                for key, value in parameters.items()
            }
        entry.facts |= {"family": update.family, "of": subject, "parameters": dict(shown)}
        if family == "Normal" and isinstance(parameters["prec"], Add) and parameters["mean"] != ZERO:
            linear = self.read(coefficients(update.contributions)[1])
            precision, shift = (Symbol(self.notation.invent(*key)) for key in _GAUSSIAN)
            below += [Formula(apply("==", precision, shown["prec"])), Formula(apply("==", shift, write(linear, scope)))]
            shown = {"mean": Fraction(shift, precision), "prec": precision}
        arguments = [keyword(key, value) for key, value in shown.items()]
        if update.category:
            arguments = [apply("proportional", Words("p"), shown["p"])]
        law = Law(self._subject(subject), family, tuple(arguments))
        entry.lines += [Formula(law, self.writer.loops(outer, scope)), *below]
        self._limits(unknown, update.family, entry, scope)

    def _parameter(self, key: str, value: Expr, axes: tuple[Index, ...], scope: Scope, below: list[Line]) -> Node:
        """An array that has no matrix form gets a name, and a line of its own."""
        try:
            return self.writer.write(value, scope, axes)
        except NoMatrixForm:
            return self._by_element(key, value, axes, scope, below)

    def _by_element(self, key: str, value: Expr, axes: tuple[Index, ...], scope: Scope, below: list[Line]) -> Node:
        name = Symbol(self.notation.invent(key, *(("S", "R") if len(axes) == 2 else ("c", "u", "ζ"))))
        inner = self.notation.extend(scope, axes)
        equation = apply("==", element(name, [inner[index] for index in axes]), self.writer.write(value, inner))
        below.append(Formula(equation, self.writer.loops(axes, inner)))
        return name

    def _limits(self, unknown: Unknown, family: str | None, entry: Entry, scope: Scope) -> None:
        scope = self.notation.extend(scope, [index for index in unknown.indices if index not in scope])
        entry.lines += Limits(unknown, self.writer, scope).lines(family)
        bounded = truncation_of(unknown, family) != (None, None)
        entry.facts["truncated"] = entry.facts.get("truncated", False) or bounded

    def _block(self, block: Block, entry: Entry) -> None:
        writer = BlockWriter(block, self.writer, self.read)
        precision, linear = writer.precision, writer.linear
        shown = {"mean": times(apply("inverse", precision), linear), "prec": precision}
        subjects, equations = writer.subjects(), writer.equations()
        loops = self.writer.loops(block.bulk.batch, writer.scope) if writer.separate else ()
        if block.scanned and self.expectations:
            entry.lines.extend(self._scan(subjects[0], precision, linear))
        else:
            arguments = tuple(keyword(key, value) for key, value in shown.items())
            entry.lines.append(Formula(Law(self._subject(*subjects), "MvNormal", arguments), loops))
        entry.lines += equations
        if writer.sectioned:
            entry.lines.append(prose(precision, " is symmetric. The entries that are not given are zero."))
        where = [equation.node for equation in equations]
        entry.facts |= {"family": "MvNormal", "parameters": shown, "where": where}
        for member in block.members:
            known = {index: writer.scope[index] for index in member.indices if index in writer.scope}
            self._limits(member, "MvNormal", entry, known)

    def _scan(self, subject: Node, precision: Symbol, linear: Symbol) -> list[Line]:
        own = element(precision, [i := Symbol(self.notation.spelling.free("i", "j", "l")), i])
        x = Symbol(self.notation.invent("element", "x", "ξ", "u"))
        pull = element(apply("stack", plus([linear, apply("negative", times(precision, apply("E", x)))])), [i])
        mean = plus([apply("E", element(x, [i])), Fraction(pull, own)])
        law = Law(self._subject(element(x, [i])), "Normal", (keyword("mean", mean), keyword("prec", own)))
        return [prose("For each element of ", apply("==", x, subject), " in turn:"), Formula(law)]

    def _fallback(self, update: Fallback, entry: Entry) -> None:
        unknown, outer = update.unknown, outer_indices(update.unknown)
        scope = self.notation.extend({}, outer)
        subject = self.writer.whole(unknown.element, scope, unknown.event)
        density, method = update.log_density, fallback_method(self.plan, update)
        if self.expectations:
            density = with_named_moments(density, self.notation)
            density = call("E", density) if update.coupled else self.read(density, unknown.name)
        left = apply("log_factor", subject) if self.expectations else apply("log_given", subject, Words("rest"))
        right = plus([self.writer.write(density, scope), Words("const")])
        entry.lines.append(Formula(apply("==", left, right), self.writer.loops(outer, scope)))
        if self.expectations and any(
            isinstance(node, Ref) and node.name == unknown.name for node in _averaged(density)
        ):
            entry.lines.append(prose("Here ", subject, " is held fixed in the expectation."))
        self._limits(unknown, None, entry, scope)
        entry.lines.append(prose("No closed form, because of ", *source(update.cause), f": {update.reason}."))
        entry.lines.append(prose(f"It uses {method[1]}."))
        facts = {"line": update.cause.line, "source": update.cause.text.strip(), "reason": update.reason}
        entry.facts |= {"family": None, "log_density": right, "fallback": facts | {"method": method[0]}}


_GAUSSIAN = (("precision", "Q", "Λ"), ("linear", "h", "η"))


def _averaged(expr: Expr) -> list[Expr]:
    """All that stands inside an expectation."""
    return [inner for node in expr.walk() if isinstance(node, Call) and node.function == "E" for inner in node.walk()]
