"""Put a generated module together: its set-up, updates, sweep and entry point."""

from __future__ import annotations

from collections.abc import Sequence

from virdsl.backends.elbo import elbo_lines
from virdsl.backends.facts import module_facts
from virdsl.backends.functions import FunctionWriter, Written, body_of, function, indented
from virdsl.backends.gaussian import share_attributes
from virdsl.backends.inline import imports_and_kernels, runtime_names
from virdsl.backends.layout import wrapped
from virdsl.backends.moves import move_start
from virdsl.backends.names import as_comment, as_docstring
from virdsl.backends.printer import Body, Line, Printer
from virdsl.backends.reading import Reading
from virdsl.backends.relabel import relabel_lines
from virdsl.backends.setup import data_constants, setup_functions
from virdsl.backends.sharing import shared_products
from virdsl.backends.starts import start_lines
from virdsl.conjugacy.updates import Block, Plan, Update

LOCAL_NAMES = ("d", "s", "q", "rng", "rows", "data", "init", "trial", "blend", "row_scale", "total", "sums", "drawn")
OTHER_NAMES = (
    "log_density",
    "bounds",
    "log_joint",
    "entropy",
    "abs",
    "float",
    "int",
    "range",
    "state",
    "order",
    "stretch",
)
TITLES = {
    "gibbs": "A Gibbs sampler",
    "cavi": "Coordinate-ascent variational inference",
    "svi": "Stochastic variational inference",
}
RUN = {
    "gibbs": ("run_gibbs(prepare, start, sweep, NAMES, data, seed, **options)", "The draws of each latent variable."),
    "cavi": ("run_cavi(prepare, start, sweep, elbo, NAMES, STARTS, data, seed, **options)", "Each variable's factor."),
    "svi": ("run_svi(State(**globals()), data, seed, **options)", "Each variable's factor."),
}


class ModuleWriter:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.request, self.read = plan, plan.request, Reading(plan)
        self.printer = Printer([*LOCAL_NAMES, *OTHER_NAMES, *runtime_names()])
        self.functions = FunctionWriter(self.read, self.printer)
        self.state = self.read.sources.state
        for update in plan.updates:
            if isinstance(update, Block):
                share_attributes(self.read, update)
        bodies = [body_of(self.read, update) for update in plan.updates]
        self.elbo = [] if self.read.sampling else elbo_lines(self.read)
        self.kept = self._keep_shared_products([*bodies, self.elbo]) if not self.request.by_rows else []
        self.written = {
            id(update): self.functions.update(update, [*body, *(line for line, owner in self.kept if owner is update)])
            for update, body in zip(plan.updates, bodies, strict=True)
        }
        self.moves = [self.functions.move(move) for move in plan.moves]
        imputing = self.read.sampling and not self.request.by_rows
        self.imputed = [self.functions.imputation(each) for each in plan.joint.imputations if imputing]

    def _keep_shared_products(self, bodies: Sequence[Body]) -> list[tuple[Line, Update]]:
        """The line that stores each, and the update that it follows."""
        sources, kept = self.read.sources, []
        names = {sources.held(name): name for name in (*self.plan.joint.unknowns, *sources.blocks)}
        for number, (product, factor) in enumerate(shared_products(bodies).items()):
            name = names[factor]
            self.printer.kept[product] = target = f"q.{sources.attribute(name, 'fitted' + ' again' * number)}"
            owner = sources.blocks.get(name) or self.plan.update_of(name)
            kept.append((Line(f"{target} = {{0}}", (product,), keeps=True), owner))
        return kept

    def text(self) -> str:
        written: list[Written] = [*self.written.values(), *self.imputed]
        loop = self._by_rows() if self.request.by_rows else self._whole()
        constants = data_constants(self.plan.graph) | module_facts(self.read, written)
        sections = [
            "\n".join(line for name, value in constants.items() for line in wrapped(f"{name} = {value!r}", 0)),
            *setup_functions(self.read, self.printer),
            *(each.text for each in (*written, *self.moves)),
            *loop,
        ]
        if not self.request.split:
            call, doc = RUN[self.request.method]
            sections.append(function("run(data, seed=None, **options)", doc, indented(f"return {call}")))
        code = "\n\n\n".join(sections)
        imports, kernels = imports_and_kernels(code)
        rule = "# " + "-" * 30 + " Numerical kernels, the same for every model " + "-" * 30
        return f"{self._header()}\n\n{imports}\n\n{code}\n\n\n{rule}\n\n\n{kernels}\n"

    def _header(self) -> str:
        model = "\n".join(
            f"    {as_comment(line) and line.expandtabs(4)}" for line in self.plan.graph.source.splitlines()
        )
        usage = "" if self.request.split else "\n\nCall run(data, seed=...) with a dict of arrays."
        return "\n".join(
            as_docstring(f"{TITLES[self.request.method]}, generated by virdsl from:\n\n{model}{usage}", "")
        )

    def _calls(self, updates: Sequence[Update]) -> list[str]:
        return indented(*(self.written[id(update)].call for update in updates)) or indented("return")

    def _opening(self, *before: str) -> list[str]:
        calls = [self.written[id(update)].call for update in self.plan.opening]
        if self.plan.opening_passes > 1:
            calls = [f"for _ in range({self.plan.opening_passes}):", *(f"    {call}" for call in calls)]
        calls = [*before, *calls]
        return [*indented("if not init:"), *(f"    {line}" for line in indented(*calls))] if self.plan.opening else []

    def _starts(self, updates: Sequence[Update]) -> list[str]:
        return self.printer.body([*start_lines(self.read, updates), *(line for line, _ in self.kept)])

    def _whole(self) -> list[str]:
        plan, state = self.plan, self.state
        # The last in a sweep start first, which gives every method the same start from the same seed.
        starts = self._starts(plan.updates[::-1]) + self.printer.body([move_start(self.read, m) for m in plan.moves])
        created = "s = State(adapt=True)" if self.read.sampling else "q = State()"
        lines = [
            *indented(created),
            *starts,
            *self._opening(),
            *indented(*(each.call for each in self.imputed), f"return {state}"),
        ]
        sweep = [*self._calls(plan.updates), *indented(*(each.call for each in (*self.moves, *self.imputed)))]
        texts = [
            function("start(d, rng, init)", "Start values, which are then settled unless `init` gives some.", lines)
        ]
        if self.read.sampling and (relabel := relabel_lines(self.read)):
            texts.append(
                function("order_sticks(d, s)", "Relabel the clusters, largest first.", self.printer.body(relabel))
            )
            sweep += indented("if s.adapt:", "    order_sticks(d, s)")
        texts += [
            function(f"sweep(d, {self.functions.state})", "Update every variable once.", sweep),
        ]
        if not self.read.sampling:
            texts.append(function("elbo(d, q)", "The evidence lower bound.", self.printer.body(self.elbo)))
        return texts

    def _by_rows(self) -> list[str]:
        state, carried = self.state, self.functions.state
        local = [update for update in self.plan.updates if update.members[0].local]
        shared = [update for update in self.plan.updates if not update.members[0].local]
        created = "s = State(adapt=True)" if self.read.sampling else "q = State()"
        start = [*indented(created), *self._starts(shared[::-1])]
        local_start = [*indented("init = init or {}"), *self._starts(local[::-1])]
        texts = [
            function(
                f"start_locals(d, rows, {state}, rng, init=None)", "Start values for the rows at hand.", local_start
            ),
            function(
                f"update_locals(d, rows, {carried})", "Update the variables of the rows at hand.", self._calls(local)
            ),
        ]
        if self.request.method == "svi":
            start += [*indented("start_locals(d, rows, q, rng, init)"), *self._opening("blend = Blend({}, row_scale)")]
            elbo = self.printer.body(self.elbo, scale="row_scale")
            return [
                function(
                    "start(d, rows, rng, init, row_scale)",
                    "Start values, settled on a sample of rows.",
                    [*start, *indented("return q")],
                ),
                *texts,
                function(
                    "update_globals(d, rows, q, blend)", "A natural-gradient step on this batch.", self._calls(shared)
                ),
                function("elbo(d, rows, q, row_scale)", "The evidence lower bound, estimated from this batch.", elbo),
            ]
        return [
            function("start(d, rng, init)", "Start values for the globals.", [*start, *indented(f"return {state}")]),
            *texts,
            *self._split(shared),
        ]

    def _split(self, shared: Sequence[Update]) -> list[str]:
        """Here `total(f)` is the sum of f(d, rows, state) over all parts, and `each(f)` runs f on every part."""
        carried = self.functions.state
        opening = [
            f"each({self.written[id(update)].name})" if update.members[0].local else self.written[id(update)].call
            for update in self.plan.opening
        ]
        texts = [
            function(
                f"settle(d, {carried}, total, each)",
                "The pass that settles the start values.",
                indented(*opening * self.plan.opening_passes or ["return"]),
            ),
            function(
                f"update_globals(d, {carried}, total)",
                "Update the globals from sums over all rows.",
                self._calls(shared),
            ),
        ]
        if not self.read.sampling:
            body = self.elbo
            sums, arguments, text = self.functions.split("sum_rows_elbo", body)
            unpack = indented(f"[{', '.join(arguments.values())}] = {sums}") if arguments else []
            texts.append(
                text
                + function(
                    "elbo(d, q, total)", "The evidence lower bound.", unpack + self.printer.body(body, arguments)
                )
            )
        return texts
