"""The code tree between the mathematics and the text. Equal code is one node, which is how work gets shared."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import IntEnum

from virdsl.language.algebra.expr import Index, Range


class Stage(IntEnum):
    """When a value changes: never, with the data, with each iteration, or with each trial value of a fallback."""

    LITERAL = 0
    DATA = 1
    STATE = 2
    TRIAL = 3


class Binding(IntEnum):
    """How tightly an operator binds, as in Python."""

    CHOICE = 0
    COMPARISON = 1
    SUM = 2
    PRODUCT = 3
    SIGN = 4
    POWER = 5
    ATOM = 6


@dataclass(eq=False)
class Code:
    """`template` formatted with `parts`, each in brackets if it binds less tightly than its entry of `needs`.

    `then` are statements that go on to change the result, which they call `{out}`. A `cheap` node, such as a view,
    is written again wherever it is needed. `row_axis` is where the batched rows lie in it. A `seam` sums over them.
    """

    template: str
    parts: tuple[Code, ...]
    needs: tuple[Binding, ...]
    binding: Binding
    stage: Stage
    cheap: bool
    on_rows: bool
    row_axis: int | None
    seam: bool
    then: tuple[str, ...]
    hint: str | None
    about: tuple[str, ...]
    axes: tuple[Range, ...] = ()  # of its array, where those are known

    def called(self, hint: str) -> Code:
        """Suggest a name, should it need one and have none."""
        self.hint = self.hint or hint
        return self


@dataclass(frozen=True)
class Value:
    """An array with one axis for each of `indices`."""

    code: Code
    indices: tuple[Index, ...] = ()


def ordered(indices: Sequence[Index], preferred: Sequence[Index]) -> tuple[Index, ...]:
    """The distinct indices, with the rows first, and in the preferred order if that has them all."""
    distinct = list(dict.fromkeys(indices))
    if set(distinct) <= set(preferred):
        distinct.sort(key=preferred.index)
    return tuple(sorted(distinct, key=lambda index: not index.range.batched))


class Coder:
    """Makes code nodes. With `rows_change`, as in SVI, a sum over rows is new at every step."""

    def __init__(self, rows_change: bool) -> None:
        self.rows_change = rows_change
        self._nodes: dict[tuple[object, ...], Code] = {}
        self._seams = True

    @contextmanager
    def without_seams(self) -> Iterator[None]:
        """Sums over rows that are made here still belong to the batch."""
        before, self._seams = self._seams, False
        try:
            yield
        finally:
            self._seams = before

    def make(
        self,
        template: str,
        parts: Sequence[Code] = (),
        indices: Sequence[Index] = (),
        *,
        binding: Binding = Binding.ATOM,
        needs: Sequence[Binding] = (),
        stage: Stage = Stage.LITERAL,
        cheap: bool = False,
        sums: bool = False,
        on_rows: bool = False,
        then: Sequence[str] = (),
        hint: str | None = None,
        about: str | None = None,
    ) -> Value:
        """`sums` says that the node adds over axes of its parts, and `about` gives a leaf its name."""
        sums = sums and self._seams
        key = (template, tuple(parts), tuple(then), on_rows, sums)
        if key not in self._nodes:
            row_axis = next((axis for axis, index in enumerate(indices) if index.range.batched), None)
            on_rows = on_rows or any(part.on_rows for part in parts)
            seam = sums and on_rows and row_axis is None
            stage = max([stage, *(part.stage for part in parts), Stage.LITERAL if cheap else Stage.DATA])
            stage = max(stage, Stage.STATE) if seam and self.rows_change else stage
            topics = tuple(dict.fromkeys([about] if about else [name for part in parts for name in part.about]))
            needs = (*needs, *[Binding.CHOICE] * (len(parts) - len(needs)))
            facts = (stage, cheap, on_rows and not seam, row_axis, seam, tuple(then), hint, topics)
            self._nodes[key] = Code(template, tuple(parts), needs, binding, *facts)
        node = self._nodes[key]
        node.axes = node.axes or tuple(index.range for index in indices)
        return Value(node, tuple(indices))

    def text(self, literal: str) -> Code:
        return self.make(literal.replace("{", "{{").replace("}", "}}"), cheap=True).code

    def number(self, value: float) -> Code:
        whole = abs(value) < 1e15 and value == int(value)
        digits = str(int(abs(value))) if whole else repr(abs(value)).replace("inf", "np.inf")
        return self.make(
            "-" * (value < 0) + digits, binding=Binding.SIGN if value < 0 else Binding.ATOM, cheap=True
        ).code

    def tuple_of(self, items: Sequence[Code]) -> Code:
        return self.make(f"({slots(len(items))}{',' * (len(items) == 1)})", items, cheap=True).code

    def call(
        self,
        function: str,
        *arguments: Code,
        indices: Sequence[Index] = (),
        stage: Stage = Stage.LITERAL,
        sums: bool = False,
        hint: str | None = None,
        **named: Code,
    ) -> Value:
        fields = [f"{key}=" for key in named]
        listed = ", ".join(f"{key}{{{place}}}" for place, key in enumerate([""] * len(arguments) + fields))
        parts = (*arguments, *named.values())
        return self.make(f"{function}({listed})", parts, indices, stage=stage, sums=sums, hint=hint)

    def view(self, base: Code, suffix: str, parts: Sequence[Code] = (), indices: Sequence[Index] = ()) -> Value:
        """An attribute or a basic subscript. The suffix counts its parts from {1}."""
        return self.make("{0}" + suffix, [base, *parts], indices, needs=[Binding.ATOM], cheap=True)

    def aligned(self, value: Value, indices: Sequence[Index]) -> Code:
        """A view of `value` that broadcasts against an array over `indices`."""
        present = [index for index in indices if index in value.indices]
        assert len(present) == len(value.indices), "a value has an axis that its use lacks"
        code = value.code
        if tuple(present) != value.indices:
            axes = ", ".join(str(value.indices.index(index)) for index in present)
            code = self.view(code, ".T" if len(present) == 2 else f".transpose({axes})", (), present).code
        spanned = indices[indices.index(present[0]) :] if present else ()
        if len(spanned) > len(present):
            subscript = ", ".join(":" if index in present else "None" for index in spanned)
            code = self.view(code, f"[{subscript}]", (), spanned).code
        return code

    def elementwise(
        self,
        template: str,
        values: Sequence[Value],
        preferred: Sequence[Index],
        binding: Binding = Binding.ATOM,
        needs: Sequence[Binding] = (),
        hint: str | None = None,
    ) -> Value:
        widest = max(values, key=lambda value: len(value.indices)).indices
        indices = ordered([*widest, *(index for value in values for index in value.indices)], preferred)
        if all(value.indices == widest for value in values if len(value.indices) > 1) and len(widest) == len(indices):
            indices = widest
        parts = [self.aligned(value, indices) for value in values]
        # Arithmetic on a few numbers costs less than looking it up.
        cheap = (
            not indices and binding != Binding.ATOM and all(part.cheap or part.stage == Stage.DATA for part in parts)
        )
        return self.make(template, parts, indices, binding=binding, needs=needs, cheap=cheap, hint=hint)

    def binary(self, operator: str, left: Value, right: Value, preferred: Sequence[Index] = ()) -> Value:
        binding = _BINDINGS.get(operator, Binding.COMPARISON)
        needs = (Binding.ATOM, Binding.SIGN) if operator == "**" else (binding, Binding(binding + 1))
        if binding == Binding.COMPARISON:
            needs = (Binding.SUM, Binding.SUM)
        template = "{0}**{1}" if operator == "**" else f"{{0}} {operator} {{1}}"
        return self.elementwise(template, [left, right], preferred, binding, needs)


_BINDINGS = {"+": Binding.SUM, "-": Binding.SUM, "*": Binding.PRODUCT, "/": Binding.PRODUCT, "**": Binding.POWER}


def slots(count: int, first: int = 0) -> str:
    return ", ".join(f"{{{place}}}" for place in range(first, first + count))
