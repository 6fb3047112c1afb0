"""Find, from their first rows, which sources and columns run along the row axis."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from virdsl.data.binding.binder import Binder
from virdsl.data.binding.fields import refuse_dropping_intervals
from virdsl.data.binding.matching import read_bind
from virdsl.data.parts.inputs import Inputs, Slot, assemble
from virdsl.data.parts.partitions import Chunk, Partition, cut_alike, incomplete_rows, without_rows
from virdsl.data.row_sources.arrays import HeldSource
from virdsl.data.row_sources.base import Columns, Origin, Source, Wanted, join, length_of, take
from virdsl.data.row_sources.lazy import compute
from virdsl.data.tables.cells import is_word
from virdsl.data.tables.keys import JUDGED_ROWS, find_row_keys, join_order, same_names
from virdsl.data.tables.table import Cells, Table
from virdsl.data.tables.wording import listing, warn
from virdsl.errors import DataError
from virdsl.language.graph.nodes import Variable
from virdsl.language.graph.walk import support_of
from virdsl.language.terms.notation import columns_in

Key = tuple[int, str]  # a source's number, and a column of it

HEAD_ROWS = JUDGED_ROWS
CHUNK_CELLS = 1 << 20
MOST_CHUNK_ROWS = 1 << 16


@dataclass(frozen=True)
class Tagged:
    """An origin that also says which column the cells are, however they are renamed or regrouped."""

    key: Key
    origin: Origin | None

    def __call__(self, row: int) -> tuple[int, str]:
        return self.origin(row) if self.origin else (row, "")


def keys_of(parts: Iterable[Cells]) -> list[Key]:
    return [cells.origin.key for cells in parts if isinstance(cells.origin, Tagged)]


def head_of(source: Source, client: Any = None) -> Columns:
    blocks: list[Columns] = []
    for segment, length in zip(source.segments(source.lengths), source.lengths, strict=True):
        if length and sum(map(length_of, blocks)) < HEAD_ROWS:
            block = next(segment.blocks(Wanted(None, (), HEAD_ROWS), *compute([segment.lazy], client)))
            blocks.append({name: take(cells, slice(HEAD_ROWS)) for name, cells in block.items()})
    if not blocks:
        raise DataError(f"{source.title} has no rows.")
    return {name: take(cells, slice(HEAD_ROWS)) for name, cells in join(blocks).items()}


def _not_joined(tables: str) -> str:
    return (
        f"{tables} name their rows in different orders, but tables that come in parts are not joined. "
        "Join them first; or, to stack files, give their folder."
    )


@dataclass(frozen=True)
class Selection:
    """The columns that a pass reads. `labels` are those of label variables, and `coded` all that are not numbers."""

    keys: list[Key]
    labels: set[Key]
    coded: set[Key]
    rows: int
    drop_missing: bool
    paired: tuple[Key, ...] = ()  # columns of different sources that must name the same rows
    crossed: tuple[tuple[Key, ...], ...] = ()  # columns of labels whose combinations matter, in sets that share none

    def chunks(self, partition: Partition, computed: Sequence[Any]) -> Iterator[Chunk]:
        paired = [key for key in self.paired if key[0] in dict(self.keys)]
        keys, wanted = list(dict.fromkeys([*self.keys, *paired])), {}
        for number in dict(keys):
            names = [name for source, name in keys if source == number]
            labels = [name for name in names if (number, name) in self.labels or (number, name) in paired]
            wanted[number] = Wanted(names, labels, self.rows)
        for chunk in partition.chunks(wanted, computed):
            if paired:
                first, *others = (chunk[number][name] for number, name in paired)
                if not all(same_names(first, other) for other in others):
                    raise DataError(_not_joined("The tables"))
                chunk = {
                    n: {name: c for name, c in each.items() if (n, name) in self.keys} for n, each in chunk.items()
                }
            if kept := without_rows(chunk, incomplete_rows(chunk, self.labels)) if self.drop_missing else chunk:
                yield kept


class Layout:
    """`rest` is all the data off the row axis, read whole. `unsure` are spare columns that begin empty."""

    def __init__(self, inputs: Inputs, binder: Binder, bind: Any, required: list[Variable], drop_missing: bool) -> None:
        self.inputs, self.graph, self.axis = inputs, binder.graph, binder.row_axis
        if drop_missing:
            refuse_dropping_intervals(self.graph)
        self.slots: dict[int, Slot] = {number: slot for number, (slot, _) in enumerate(inputs.sources)}
        self.heads = {number: self._head(number, source) for number, (_, source) in enumerate(inputs.sources)}
        contents = [
            (slot, slot.content(self.heads[n], source.index)) for n, (slot, source) in enumerate(inputs.sources)
        ]
        matcher = binder.find(assemble([*contents, *inputs.singles]), read_bind(self.graph, bind), required, False)
        inputs.notes += [note for note in matcher.notes if "names the rows" in note]
        taken = {name: keys_of([cells]) for name, cells in matcher.arrays.items()}
        taken |= {name: keys_of(cells for _, cells in picks) for name, picks in matcher.picks.items()}
        on_rows = {name: keys for name, keys in taken.items() if self.axis in self.graph.variables[name].axes}
        if absent := matcher.unbound(required):
            raise matcher.describe_absent(absent)
        if lone := [name for name, keys in on_rows.items() if not keys] or not on_rows:
            raise DataError(f"There are no rows of {listing(on_rows) if lone else self.axis} to read in parts.")
        tables = matcher.tables_by_axis().get(self.axis or "", [])
        self.selection = replace(self._select(on_rows, drop_missing), paired=self._line_up(tables))
        numbers = dict(self.selection.keys)
        self.partitions = cut_alike({number: inputs.sources[number][1] for number in numbers})
        self.unsure = [key for key in keys_of(matcher.blank) if key[0] in numbers]
        self.rest = self._read_rest({name: keys for name, keys in taken.items() if name not in on_rows})

    def _head(self, number: int, source: Source) -> Columns:
        head = head_of(source, self.inputs.client)
        return {name: replace(cells, origin=Tagged((number, name), cells.origin)) for name, cells in head.items()}

    def _line_up(self, tables: list[Table]) -> tuple[Key, ...]:
        """Join tables that are in memory. Of others, give the columns that name their rows, which must then agree."""
        sources = self.inputs.sources
        numbers = {table: key[0] for table in tables for key in keys_of(table.columns)[:1]}
        held = {n: source.content for n in numbers.values() if isinstance(source := sources[n][1], HeldSource)}
        if len(tables) < 2:
            return ()
        if len(held) < len(tables):
            joined = find_row_keys(tables)
            if len(joined) > 1 and len(keys_of(joined.values())) < len(joined):
                raise DataError(_not_joined(listing(table.source for table in joined)))
            return tuple(keys_of(joined.values())) if len(joined) > 1 else ()
        whole = {table: n for n, table in held.items() if isinstance(table, Table)}
        found = list(find_row_keys(list(whole)).items())
        for table, key in found[1:]:
            if (order := join_order(*found[0], table, key)) is not None:
                number, columns = whole[table], tuple(column.take(order) for column in table.columns)
                slot, source = sources[number]
                sources[number] = slot, HeldSource(Table(table.source, columns), source.title)
                self.heads[number] = self._head(number, sources[number][1])
                self.inputs.notes.append(
                    f"The rows of {table.source} are joined by name to those of {found[0][0].source}."
                )
        return ()

    def _select(self, on_rows: dict[str, list[Key]], drop_missing: bool) -> Selection:
        used = {key for keys in on_rows.values() for key in keys}
        keys = [(number, name) for number, head in self.heads.items() for name in head if (number, name) in used]
        labels = {key for name, found in on_rows.items() if self.graph.variables[name].values_on for key in found}
        terms: list[set[Key]] = []
        for name, found in on_rows.items():
            if (source := self.graph.variables[name].source) and len(found) == len(source.columns):
                key_of = dict(zip(source.columns, found, strict=True))
                labels.update(key_of[column] for column in source.labelled)
                terms += [{key_of[column] for column in columns_in(*term)} for term in source.terms if len(term) > 1]
        binary = {key for name, found in on_rows.items() if support_of(self.graph, name) == "binary" for key in found}
        words = {key for key in keys if _may_be_words(self.heads[key[0]][key[1]])}
        width = sum(math.prod(self.heads[number][name].values.shape[1:]) for number, name in keys)
        rows = min(max(CHUNK_CELLS // max(width, 1), 1), MOST_CHUNK_ROWS)
        crossed = _merged([term & (labels | words) for term in terms])
        return Selection(keys, labels, labels | binary | words, rows, drop_missing, crossed=crossed)

    def _read_rest(self, taken: dict[str, list[Key]]) -> list[tuple[Slot, Any]]:
        rest, on_rows = list(self.inputs.singles), dict(self.selection.keys)
        users = {number: name for name, keys in taken.items() for number, _ in keys}
        for number, (slot, source) in enumerate(self.inputs.sources):
            if number in on_rows and number in users:
                raise DataError(
                    f"{users[number]} is not on the row axis, but it is a column of {source.title}, which comes in "
                    "parts. Give it in a table of its own, with one row for each label."
                )
            if number in users or (number not in on_rows and sum(source.lengths) <= HEAD_ROWS):
                rest.append((slot, source.whole(self.inputs.notes)))
            elif number not in on_rows:
                warn(f"The model has no use for {source.title}.")
        return rest


def _merged(sets: list[set[Key]]) -> tuple[tuple[Key, ...], ...]:
    merged: list[set[Key]] = []
    for each in (each for each in sets if len(each) > 1):
        merged = [*(other for other in merged if not other & each), each.union(*(o for o in merged if o & each))]
    return tuple(tuple(sorted(each)) for each in merged)


def _may_be_words(cells: Cells) -> bool:
    if not cells.is_text:
        return bool((cells.values != cells.values).all())
    texts = set(cells.values.ravel().tolist())
    return cells.levels is not None or len(texts) == 1 or any(map(is_word, texts))
