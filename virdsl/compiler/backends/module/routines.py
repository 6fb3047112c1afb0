"""Every update of a plan as a function, ready to be called from a sweep."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from virdsl.compiler.backends.code.printer import Body, Line, Printer
from virdsl.compiler.backends.lowering.designs import offer_predictors
from virdsl.compiler.backends.lowering.reading import Reading
from virdsl.compiler.backends.module.functions import FunctionWriter, body_of, indented
from virdsl.compiler.backends.module.held import held_coordinates
from virdsl.compiler.backends.module.inline import runtime_names
from virdsl.compiler.backends.module.sharing import shared_products
from virdsl.compiler.backends.updates.elbo import elbo_lines
from virdsl.compiler.backends.updates.gaussian import share_attributes
from virdsl.compiler.backends.updates.moves import guard_of
from virdsl.compiler.backends.updates.starts import start_lines
from virdsl.compiler.conjugacy.updates import Block, JointBlock, Plan, Update

ARGUMENTS = ("d", "s", "q", "state", "rng", "rows", "data", "init", "trial", "blend", "row_scale", "total", "sums")
LOCALS = (
    "log_density",
    "bounds",
    "log_joint",
    "entropy",
    "order",
    "new",
    "expected",
    "eta",
    "theta",
    "scales",
    "gaussian_parts",
    "smooth_value",
    "smooth_slopes",
    "smooth_curvatures",
    "drawn",
    "given",
    "before",
)
BUILTINS = ("abs", "float", "int", "range")


class Routines:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.read = plan, Reading(plan)
        self.printer = Printer([*ARGUMENTS, *LOCALS, *BUILTINS, *runtime_names()])
        self.writer = FunctionWriter(self.read, self.printer)
        for update in plan.updates:
            if isinstance(update, Block):
                share_attributes(self.read, update)
            elif isinstance(update, JointBlock):
                offer_predictors(self.read.lower, update)
        bodies = [body_of(self.read, update) for update in plan.updates]
        self.elbo = [] if self.read.sampling else elbo_lines(self.read)
        self._kept = [] if plan.request.by_rows else self._keep_shared_products([*bodies, self.elbo])
        self.updates = {
            id(update): self.writer.update(update, [*body, *(line for line, owner in self._kept if owner is update)])
            for update, body in zip(plan.updates, bodies, strict=True)
        }
        self.moves = [self.writer.selector(move, self.calls(move.gaussians)) for move in plan.selectors]
        self.moves += [self.writer.move(move) for move in plan.moves]
        self.moves += map(self.writer.stretch, plan.stretched)
        imputing = self.read.sampling and not plan.request.by_rows
        self.imputations = [self.writer.imputation(each) for each in plan.joint.imputations if imputing]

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

    def calls(self, updates: Sequence[Update]) -> list[str]:
        return [self.updates[id(update)].call for update in updates]

    def guarded_calls(self, updates: Sequence[Update]) -> list[str]:
        """Those whose work a move can do are made only while it asks, and those of a held variable not at all."""
        lines, held = [], [each.unknown.name for each in held_coordinates(self.plan)]

        def guard_for(update: Update) -> str | None:
            if (name := update.members[0].name) in held:
                return f"not is_pinned(q, {self.read.sources.attribute(name)!r})"
            return guard_of(self.read, update)

        for guard, alike in itertools.groupby(updates, guard_for):
            calls = self.calls(list(alike))
            lines += [f"if {guard}:", *(f"    {call}" for call in calls)] if guard else calls
        return lines

    def kept_products(self) -> list[str]:
        return self.printer.body([line for line, _ in self._kept]) if self._kept else []

    def new_state(self) -> list[str]:
        return indented("s = State(adapt=True)" if self.read.sampling else "q = State()")

    def starts(self, updates: Sequence[Update]) -> list[str]:
        """The last in a sweep start first, which gives every method the same start from the same seed."""
        return self.printer.body([*start_lines(self.read, updates[::-1]), *(line for line, _ in self._kept)])

    def repeated(self, calls: Sequence[str]) -> list[str]:
        """The opening pass, as often as the plan asks."""
        if self.plan.opening_passes == 1 or not calls:
            return list(calls)
        return [f"for _ in range({self.plan.opening_passes}):", *(f"    {call}" for call in calls)]

    def opening(self, *before: str) -> list[str]:
        calls = self.repeated(self.calls(self.plan.opening))
        return [*indented("if not init:"), *(f"    {line}" for line in indented(*before, *calls))] if calls else []
