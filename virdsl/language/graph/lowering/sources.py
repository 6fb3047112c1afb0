"""Read the terms that follow `from` in a declaration of data."""

from __future__ import annotations

from virdsl.errors import ModelError
from virdsl.language.syntax import tree
from virdsl.language.terms.notation import parse_formula
from virdsl.language.terms.source import Source, source_of


def lower_source(line: tree.Data, observed: bool) -> Source | None:
    if not line.source:
        return None
    place, matrix = line.source[0].place, len(line.axes) == 2
    if len(line.axes) not in (1, 2):
        raise place.error("Only a vector or a matrix can come from columns.", "Give it the rows as its first axis.")
    expressions = []
    try:
        for label in line.source:
            place = label.place
            expressions.append(parse_formula(label.text))
        source = source_of(expressions, matrix, bool(line.labels_on))
    except ModelError as error:
        raise place.error(error.cause, error.suggestion or "Correct the text after `from`.") from None
    if matrix and (observed or line.labels_on) and not source.is_plain:
        raise place.error("A matrix of responses or of labels can only list its columns.", 'Write `from "a", "b"`.')
    return source
