"""Check that each cell that is read is defined, and read ragged variables through their own statements."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice

import numpy as np

from virdsl.data.tables.table import Array
from virdsl.frontends.bugs.arrays import Visits, cell_name, require_inside
from virdsl.frontends.bugs.draft import Draft
from virdsl.frontends.bugs.pieces import chosen, is_ragged, is_scattered, value_at
from virdsl.frontends.bugs.tree import BLANK, ZERO, Expression, Ref, Relation, map_children, names_in, refusal, walk
from virdsl.language.graph.dependency_order import components

MOST_NODES = 20_000
MOST_BRANCHES = 2
UNDEFINED = -1


def assemble_tables(draft: Draft) -> None:
    """Data that the program completes are put together, for a read of whole axes or by an index that is unknown."""
    patched = {
        each.name
        for each in draft.relations
        if not each.random and each.name in draft.data and _is_complete(draft, each.name)
    }
    tables: dict[str, Relation] = {}

    def change(node: Expression) -> Expression:
        node = map_children(node, change)
        if not isinstance(node, Ref) or node.name not in patched:
            return node
        if BLANK not in node.indices and draft.is_fixed(*node.indices):
            return node
        if node.name not in tables:
            tables[node.name] = draft.copy_of(node.name, f"{node.name}_whole")
        return replace(node, name=tables[node.name].name)

    draft.rewrite(lambda each: [each if each.name in patched else replace(each, value=change(each.value))])
    draft.keep([*draft.relations, *tables.values()])


def _is_complete(draft: Draft, name: str) -> bool:
    missing = np.isnan(draft.data[name]).flatten()
    for piece in draft.pieces[name]:
        missing[draft.arrays.flat_cells(piece)] = False
    return not missing.any()


class Reads:
    """A read is replaced by the definition that it meets if .vir could not follow it, or would lose its form."""

    def __init__(self, draft: Draft, split: set[str]) -> None:
        self.draft = draft
        self.owners = {name: self._owners(name) for name in draft.pieces}
        self.roundabout = split | {each.name for each in draft.relations if is_ragged(draft, each)}
        derived = {name: pieces for name, pieces in draft.pieces.items() if draft.is_derived(name)}
        reads = {name: names_in(*(each.value for each in pieces)) for name, pieces in derived.items()}
        self.group = {name: number for number, group in enumerate(components(reads)) for name in group}
        self.recursive = self._recursive()
        self.in_densities = self._in_densities()
        self.resolved: dict[Relation, Relation] = {}

    def run(self) -> None:
        """The fixed cells of data then need no statement."""
        kept = [each for each in self.draft.relations if each.random or each.name not in self.draft.data]
        self.draft.keep([self._resolve(each) for each in kept])

    def _owners(self, name: str) -> Array:
        owners = np.full(self.draft.arrays.shape(name), UNDEFINED)
        for number, piece in enumerate(self.draft.pieces[name]):
            owners.reshape(-1)[self.draft.arrays.flat_cells(piece)] = number
        return owners

    def _met(self, ref: Ref, visits: Visits, reader: Relation) -> tuple[list[Relation], bool]:
        """The `<-` statements that a read can meet, and whether it can meet anything else."""
        draft, name = self.draft, ref.name
        cells = [draft.arrays.evaluate(index, visits) for index in ref.indices]
        require_inside(ref, cells, draft.arrays.shape(name), reader.place)
        if name not in self.owners or not visits.count:
            return [], True
        unknown = [np.isnan(index).any() for index in cells]
        at = tuple(
            slice(None) if any_ else index.astype(np.intp) - 1 for any_, index in zip(unknown, cells, strict=True)
        )
        found = np.unique(self.owners[name][at]).tolist()
        is_sure = all(index == BLANK or not any_ for index, any_ in zip(ref.indices, unknown, strict=True))
        if UNDEFINED in found and is_sure and name not in draft.data and name not in draft.added:
            is_read = np.zeros(self.owners[name].shape, dtype=bool)
            is_read[at] = True
            cell = np.argwhere(is_read & (self.owners[name] == UNDEFINED))[0] + 1
            raise refusal(ref.place or reader.place, f"`{cell_name(name, cell)}` is used here, but never defined.")
        pieces = [draft.pieces[name][number] for number in found if number != UNDEFINED]
        defined = [piece for piece in pieces if not piece.random]
        return defined, len(defined) < len(found)

    def _recursive(self) -> set[Relation]:
        keys = {relation: str(number) for number, relation in enumerate(self.draft.relations)}
        reads: dict[str, list[str]] = {key: [] for key in keys.values()}
        for reader in (each for each in self.draft.relations if not each.random):

            def note(node: Expression, visits: Visits, reader: Relation = reader) -> Expression:
                if isinstance(node, Ref):
                    reads[keys[reader]] += [keys[piece] for piece in self._met(node, visits, reader)[0]]
                return node

            self.draft.changed(reader, note)
        circular = {key for group in components(reads) for key in group if len(group) > 1 or key in reads[key]}
        return {relation for relation, key in keys.items() if key in circular}

    def _in_densities(self) -> set[str]:
        """The variables of the `~` statements, and all that those read. The form of any other does not matter."""
        found = [name for name, pieces in self.draft.pieces.items() if any(each.random for each in pieces)]
        for name in found:
            reads = names_in(*(part for each in self.draft.pieces.get(name, ()) for part in each.parts))
            found += [read for read in reads if read not in found]
        return set(found)

    def _resolve(self, reader: Relation) -> Relation:
        if reader not in self.resolved:
            self.resolved[reader] = made = self.draft.changed(
                reader, lambda node, visits: self._read(node, visits, reader) if isinstance(node, Ref) else node
            )
            if next(islice(walk(made.value), MOST_NODES, None), None):
                raise refusal(reader.place, "This is too large to translate, with its ragged parts written out.")
        return self.resolved[reader]

    def _read(self, ref: Ref, visits: Visits, reader: Relation) -> Expression:
        draft, name = self.draft, ref.name
        pieces, meets_others = self._met(ref, visits, reader)
        if pieces and BLANK in ref.indices and name in draft.data:
            raise refusal(reader.place, f"`{name}` is partly data, and cannot be used whole here.", "Copy it first.")
        if not pieces or BLANK in ref.indices or draft.is_latent(name):
            return ref
        if not self.recursive.isdisjoint(pieces):
            if name in draft.data:
                raise refusal(
                    pieces[0].place, f"`{name}` is partly data and partly a recursion, which has no translation."
                )
            return ref
        is_one = len(pieces) == 1 and not meets_others
        is_circular = name in self.group and self.group[name] == self.group.get(reader.name)
        is_roundabout = name in self.roundabout and (reader.name in self.in_densities or is_circular)
        if is_one and pieces[0].target == ref and set(pieces[0].loops) <= set(reader.loops) and is_roundabout:
            return self._resolve(pieces[0]).value
        is_simple = len(pieces) <= MOST_BRANCHES and not meets_others and not any(map(is_scattered, pieces))
        if not (name in draft.data or is_circular or (is_simple and is_roundabout)):
            return ref
        # The last needs no test, and the test of a ragged one is the longest.
        *others, last = pieces = sorted(map(self._resolve, pieces), key=lambda piece: is_ragged(draft, piece))
        if name in draft.data and meets_others:
            return chosen(draft, pieces, ref.indices, ref)
        if is_scattered(last):
            return chosen(draft, pieces, ref.indices, ZERO)
        return chosen(draft, others, ref.indices, value_at(last, ref.indices))
