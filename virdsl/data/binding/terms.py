"""Turn the columns that were matched to a variable into what its `from` asks for."""

from __future__ import annotations

from virdsl.data.tables.arithmetic import Columns
from virdsl.data.tables.design import design_matrix
from virdsl.data.tables.encoding import Bound, Coding
from virdsl.data.tables.table import Field
from virdsl.data.tables.wording import counted, listing
from virdsl.errors import DataError
from virdsl.language.graph.nodes import Variable


def apply_terms(
    variable: Variable, field: Field, codings: Coding, frozen: bool, notes: list[str], by_row: bool
) -> Field | Bound:
    """A field that is still to be encoded, or a finished matrix. An array of the variable's own name stays as it is."""
    name, source = variable.name, variable.source
    if source is None or field.table is None:
        return field
    if len(field.parts) != len(source.columns):
        raise DataError(
            f"{name} is made from {counted(len(source.columns), 'column')} ({listing(source.columns)}), but it was "
            f"given {len(field.parts)}: {listing(part.name for part in field.parts)}."
        )
    is_design = field.by_column and not (variable.observed or variable.values_on)
    if frozen and name not in codings and (is_design or not source.is_plain):
        raise DataError(f"The fit was given {name} as an array, so new data must give it as one too.")
    coding = codings.setdefault(name, {})
    if not frozen and all(part.headed and part.name for part in field.parts):
        coding["columns"] = [part.name for part in field.parts]
    columns = Columns(source, field, coding, frozen)
    if is_design:
        return design_matrix(variable, columns, notes, by_row)
    return field if source.is_plain else columns.vector()
