"""Write each update as a small function, with its sums over rows apart where the method needs that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from virdsl.compiler.augment.joint import Imputation
from virdsl.compiler.backends.code.line_breaks import wrapped
from virdsl.compiler.backends.code.names import Namespace, as_docstring
from virdsl.compiler.backends.code.printer import Body, Line, Printer, codes_of, seams_of
from virdsl.compiler.backends.code.tree import Code, Stage
from virdsl.compiler.backends.lowering.averaging import averaging
from virdsl.compiler.backends.lowering.reading import Reading
from virdsl.compiler.backends.updates.chain import chain_update
from virdsl.compiler.backends.updates.closed_form import closed_form_update
from virdsl.compiler.backends.updates.fallbacks import fallback_update
from virdsl.compiler.backends.updates.gaussian import block_update
from virdsl.compiler.backends.updates.joint_block import expected_terms, joint_update
from virdsl.compiler.backends.updates.lost_logs import lost_log_lines
from virdsl.compiler.backends.updates.moves import move_body
from virdsl.compiler.backends.updates.prior_draws import imputation_update
from virdsl.compiler.backends.updates.selector import selector_body
from virdsl.compiler.backends.updates.site_update import site_update
from virdsl.compiler.backends.updates.stretch import stretch_body
from virdsl.compiler.backends.updates.summed_out import redraw_lines
from virdsl.compiler.conjugacy.updates import (
    Block,
    BlockMove,
    Chain,
    Conditional,
    Fallback,
    JointBlock,
    SelectorMove,
    Site,
    SummedOut,
    Update,
)
from virdsl.compiler.explain.report import describe_move, describe_selector, describe_update
from virdsl.errors import ModelError


@dataclass(frozen=True)
class Written:
    """The text of an update's functions, and the statement that runs it."""

    name: str
    variables: tuple[str, ...]
    text: str
    call: str


def function(signature: str, doc: str, lines: list[str]) -> str:
    return "\n".join([f"def {signature}:", *as_docstring(doc), *lines])


def indented(*statements: str) -> list[str]:
    return [f"    {line}" for statement in statements for line in wrapped(statement, 4)]


def body_of(read: Reading, update: Update) -> Body:
    with averaging(read.lower, update):
        return _body_of(read, update)


def _body_of(read: Reading, update: Update) -> Body:
    match update:
        case Conditional():
            return [*closed_form_update(read, update), *lost_log_lines(read, update.unknown)]
        case Block():
            return block_update(read, update)
        case JointBlock():
            return joint_update(read, update)
        case Chain():
            return chain_update(read, update)
        case Site():
            return site_update(read, update)
    return [*fallback_update(read, update), *lost_log_lines(read, update.unknown)]


class FunctionWriter:
    def __init__(self, read: Reading, printer: Printer) -> None:
        self.read, self.printer, self.request = read, printer, read.plan.request
        self.names = Namespace(["update_locals", "update_globals", "update_elbo"])
        self.state = "s, rng" if read.sampling else "q"

    def update(self, update: Update, body: Body) -> Written:
        variables = tuple(member.name for member in update.members)
        subject = "_".join(variables) if len(variables) <= 4 else f"{variables[0]} block"
        name, doc = self.names.new(f"update {subject}"), describe_update(self.read.plan, update)
        if isinstance(update, JointBlock) and not update.gaussian:
            return self._ascent(name, variables, doc, body, update)
        if not self.request.by_rows:
            return self._plain(name, variables, doc, body, f"d, {self.state}")
        if update.members[0].local:
            return self._plain(name, variables, doc, body, f"d, rows, {self.state}")
        if isinstance(update, Fallback) and seams_of(codes_of(body), Stage.TRIAL):
            if self.request.method == "svi":
                return self._plain(name, variables, doc, body, "d, rows, q, blend", scale="blend.scale")
            raise ModelError(
                f"the model cannot be split by rows: `{variables[0]}` has no conjugate family because of this line, "
                "so each of its updates would read the rows many times",
                update.cause,
                "Fit it in memory. Or stream it by SVI, unless the variable is a count or a bound, or is coupled.",
            )
        sums, arguments, text = self.split(name.replace("update", "sum_rows", 1), body)
        lines = self.printer.body(body, arguments)
        text += function(f"{name}({', '.join(('d', self.state, *arguments.values()))})", doc, lines)
        return Written(name, variables, text, f"{name}(d, {self.state}{f', *{sums}' * bool(arguments)})")

    def split(self, name: str, body: Body) -> tuple[str, dict[Code, str], str]:
        """A function of the body's sums over rows: the call that totals it, the sums' names, and its text."""
        seams = seams_of(codes_of(body), Stage.STATE)
        if not seams:
            return "", {}, ""
        local = Namespace(self.printer.reserved)
        arguments = {code: local.new(code.hint or " ".join((*code.about[:2], "sum"))) for code in seams}
        state = self.read.sources.state
        result = Line("return {0}", (self.read.coder.tuple_of(seams),), arguments)
        doc = "What the rows at hand add to the function below."
        text = function(f"{name}(d, rows, {state})", doc, self.printer.body([result])) + "\n\n\n"
        sums = f'blend("{name}", *{name}(d, rows, q))' if self.request.method == "svi" else f"total({name})"
        return sums, arguments, text

    def _ascent(self, name: str, variables: tuple[str, ...], doc: str, body: Body, block: JointBlock) -> Written:
        """An update that tries factors, and so asks for the terms more than once."""
        terms, inner = expected_terms(self.read, block), name.replace("update", "terms_of", 1)
        sums, arguments, text = self.split(name.replace("update", "sum_rows", 1), terms)
        about = "The expected slopes, curvatures and value of the terms that hold the block."
        signature = f"{inner}({', '.join(('d', 'q', *arguments.values()))})"
        text += function(signature, about, self.printer.body(terms, arguments)) + "\n\n\n"
        nested = [
            "def expected(trial):",
            f"    q.{self.read.sources.attribute(block.name)} = trial",
            f"    return {inner}(d, q{f', *{sums}' * bool(arguments)})",
        ]
        parameters = "d, rows, q, blend" if self.request.method == "svi" else "d, q, total" if arguments else "d, q"
        lines = ["", *(f"    {line}" for line in nested), "", *self.printer.body(body)]
        return Written(name, variables, text + function(f"{name}({parameters})", doc, lines), f"{name}({parameters})")

    def move(self, move: BlockMove) -> Written:
        names = tuple(unknown.name for unknown in move.variables)
        subject = " ".join(names) if len(names) <= 4 else f"{names[0]} block"
        doc, body = describe_move(self.read.plan, move), move_body(self.read, move)
        redraws = [self._redraw(move.summed, place) for place in range(len(move.summed))]
        body = [*body, *(Line(each.call) for each in redraws)]
        own = self._plain(self.names.new(f"move {subject}"), names, doc, body, "d, s, rng")
        return replace(own, text="\n\n\n".join(each.text for each in (own, *redraws)))

    def _redraw(self, summed: Sequence[SummedOut], place: int) -> Written:
        name, later = summed[place].unknown.name, " and ".join(each.unknown.name for each in summed[place + 1 :])
        doc = f"{name}, after a move that summed it out{f', and with {later} still summed out' * bool(later)}."
        body = redraw_lines(self.read, summed[place])
        return self._plain(self.names.new(f"redraw {name}"), (name,), doc, body, "d, s, rng")

    def selector(self, move: SelectorMove, redraws: Sequence[str]) -> Written:
        names, doc = tuple(unknown.name for unknown in move.variables), describe_selector(self.read.plan, move)
        body = [*selector_body(self.read, move), *map(Line, redraws)]
        return self._plain(self.names.new(f"select {names[0]}"), names, doc, body, "d, s, rng")

    def stretch(self, block: Block) -> Written:
        assert block.scale is not None
        names = (*(member.name for member in block.members), block.scale.unknown.name)
        doc = f"A slice step of {names[-1]}, with {' and '.join(names[:-1])} moving in step and no auxiliary variable."
        return self._plain(
            self.names.new(f"stretch {names[-1]}"), names, doc, stretch_body(self.read, block), "d, s, rng"
        )

    def imputation(self, imputation: Imputation) -> Written:
        variable = imputation.element.name
        doc = f"The missing cells of {variable}, from its own distribution. Nothing else depends on them."
        body = imputation_update(self.read, imputation)
        return self._plain(self.names.new(f"update {variable}"), (variable,), doc, body, "d, s, rng")

    def _plain(
        self, name: str, variables: tuple[str, ...], doc: str, body: Body, parameters: str, scale: str | None = None
    ) -> Written:
        call = f"{name}({parameters})"
        return Written(name, variables, function(call, doc, self.printer.body(body, scale=scale)), call)
