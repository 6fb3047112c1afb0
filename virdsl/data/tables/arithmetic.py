"""Work out an expression that follows `from`, on the columns of a table."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from virdsl.data.tables.cells import Place, as_labels, as_numbers, first_true, label_text
from virdsl.data.tables.encoding import Coding, plain_numbers, refuse_times
from virdsl.data.tables.table import TEXT, Array, Cells, Field
from virdsl.data.tables.wording import did_you_mean, listing, quote
from virdsl.errors import DataError
from virdsl.language.terms.algebra import Term, term_text
from virdsl.language.terms.notation import Call, Column, Constant, Expression, Operation, columns_in, spelt
from virdsl.language.terms.source import Factor, Source, constants_in, factor_of

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tanh", "floor")},
    **{"I": np.asarray, "pmin": np.minimum, "pmax": np.maximum, "neg": np.negative, "^": np.power},
    **{"+": lambda *terms: reduce(np.add, terms), "*": np.multiply, "/": np.divide},
}
_TESTS: dict[str, Callable[..., Any]] = {
    **{"==": np.equal, "!=": np.not_equal, "<": np.less, "<=": np.less_equal, ">": np.greater},
    **{">=": np.greater_equal, "&": np.logical_and, "|": np.logical_or},
}


@dataclass
class Columns:
    """The parts of `field` are the columns of `source`, in order. `coding` is filled in or, if `frozen`, followed."""

    source: Source
    field: Field
    coding: Coding
    frozen: bool

    def __post_init__(self) -> None:
        self.parts = {name: number for number, name in enumerate(self.source.columns)}

    def part(self, expression: Expression) -> int:
        return self.parts[columns_in(expression)[0]]

    def place(self, expression: Expression) -> Place:
        return partial(self.field.place, part=self.part(expression))

    def vector(self) -> Field:
        """The field of a variable that has one term."""
        (term,) = self.source.terms
        cells = self.cells(term[0]) if len(term) == 1 else self._combined(term)
        return replace(self.field, parts=(cells,))

    def cells(self, expression: Expression) -> Cells:
        if factor := factor_of(expression):
            return self._factor(factor, expression)
        first = self.field.parts[self.part(expression)]
        if isinstance(expression, Column):
            return first
        values = self._numbers(expression)
        if not (finite := np.isfinite(values)).all():
            inputs = [self._inputs_of(name) for name in columns_in(expression)]
            if (wrong := ~finite & np.all(inputs, axis=0)).any():
                at = first_true(wrong)
                raise DataError(
                    f"{self.place(expression)(at)} is {quote(label_text(first.values[at]))}, which makes "
                    f"{spelt(expression)} {'undefined' if np.isnan(values[at]) else 'infinite'}."
                )
        return Cells(values, spelt(expression), origin=first.origin)

    def _inputs_of(self, name: str) -> Array:
        """A mask of the rows where the column is present."""
        cells = self.cells(Column(name))
        numbers, words = as_numbers(cells, self.place(Column(name)))
        return np.asarray(numbers == numbers if words is None else as_labels(cells)[1] >= 0)

    def _numbers(self, expression: Expression) -> Any:
        match expression:
            case Constant(value):
                return value
            case Column():
                cells, place = self.cells(expression), self.place(expression)
                if cells.timed:
                    refuse_times(cells, place, False)
                return np.asarray(plain_numbers(cells, place, None), dtype=float)
            case Operation("==" | "!=" as test, (column, Constant(str(label))) | (Constant(str(label)), column)):
                found = self._is_among(column, (label,))
                return found if test == "==" else 1 - found
            case Operation("%in%", (column, listed)):
                return self._is_among(column, constants_in(listed) or ())
            case Call("scale" | "center", (argument,)):
                return self._scaled(expression, self._numbers(argument))
            case Call("ifelse", arguments):
                condition, chosen, other = map(self._numbers, arguments)
                return np.where(np.isnan(condition), np.nan, np.where(condition != 0, chosen, other))
            case Call(name, arguments) | Operation(name, arguments):
                values = [self._numbers(each) for each in arguments]
                if name in _TESTS:
                    return np.where(np.isnan(values[0]) | np.isnan(values[1]), np.nan, _TESTS[name](*values))
                return _FUNCTIONS[name](*values)
        raise AssertionError(f"{expression} was refused when the model was read")

    def _is_among(self, column: Expression, values: tuple[float | str, ...]) -> Array:
        cells, wanted = self.cells(column), list(map(label_text, values))
        labels, codes = as_labels(cells)
        for label in wanted if not self.frozen else ():
            self._require_label(label, [*labels, *(cells.levels or ())], column)
        return np.asarray(np.array([*(label in wanted for label in labels), np.nan])[codes])

    def _require_label(self, label: str, labels: list[str], expression: Expression) -> None:
        if label not in labels:
            raise DataError(
                f"{self.field.name} names the label {quote(label)}, which {spelt(expression)} does not have."
                f"{did_you_mean(label, labels)} Its labels: {listing(dict.fromkeys(labels))}."
            )

    def _scaled(self, call: Call, values: Array) -> Array:
        if not self.frozen:
            if any(part.tally is not None for part in self.field.parts):
                raise DataError(
                    f"{spelt(call)} needs all the rows at once, and these come in parts. Use the column itself, or "
                    "write the numbers, as in I((x - 50) / 10)."
                )
            spread = float(np.nanstd(values, ddof=1)) if call.function == "scale" else 1.0
            self.coding.setdefault("scales", {})[spelt(call)] = [float(np.nanmean(values)), spread]
        centre, spread = self.coding["scales"][spelt(call)]
        return np.asarray((values - centre) / spread)

    def _factor(self, factor: Factor, expression: Expression) -> Cells:
        cells, stated = self.cells(factor.value), list(map(label_text, factor.levels))
        labels, codes = as_labels(cells)
        if stray := [number for number, label in enumerate(labels) if stated and label not in stated]:
            raise DataError(
                f"{self.place(expression)(first_true(codes == stray[0]))} is {quote(labels[stray[0]])}, which is not "
                f"among the stated levels: {listing(stated)}."
            )
        levels = stated or labels
        if factor.first is not None and not self.frozen:
            self._require_label(first := label_text(factor.first), labels, factor.value)
            levels = [first, *(level for level in levels if level != first)]
        values = np.array([*labels, ""], dtype=TEXT)[codes]
        return replace(cells, values=values, levels=tuple(levels), timed=False, ordered=bool(stated) or cells.ordered)

    def _combined(self, term: Term) -> Cells:
        """A label such as `a:x` for each combination that occurs."""
        found = [as_labels(self.cells(factor)) for factor in term]
        rows, codes = np.unique(np.stack([codes for _, codes in found], axis=1), axis=0, return_inverse=True)
        # Quotes keep the pair ("a:b", "c") apart from ("a", "b:c").
        names = [[repr(label) if ":" in label else label for label in labels] for labels, _ in found]
        joined = [
            "" if min(row) < 0 else label_text(":".join(own[code] for own, code in zip(names, row, strict=True)))
            for row in rows.tolist()
        ]
        values = np.array(joined, dtype=TEXT)[codes.ravel()]
        return Cells(values, term_text(term), tuple(filter(None, joined)), origin=self.field.parts[0].origin)
