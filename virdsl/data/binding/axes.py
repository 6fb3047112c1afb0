"""Name the positions of each axis, turn labels into positions, and put named rows and columns in that order."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from virdsl.data.binding.fields import label_axes
from virdsl.data.binding.sizes import Sizes
from virdsl.data.tables.cells import as_labels, first_true, label_text, sort_labels
from virdsl.data.tables.encoding import Bound, stack_columns
from virdsl.data.tables.keys import holds_words
from virdsl.data.tables.spacing import uneven_step
from virdsl.data.tables.sparse import is_sparse, made_dense
from virdsl.data.tables.table import Array, Cells, Field
from virdsl.data.tables.wording import did_you_mean, listing, quote, warn, warn_of_twins
from virdsl.errors import DataError
from virdsl.evaluation.dataset import INTEGER_LABEL, Dataset
from virdsl.language.distributions import DISTRIBUTIONS
from virdsl.language.graph.nodes import Draw, Graph, Variable

MOST_NAMED_ROWS = 1000


def _in_row_order(key: Cells) -> list[str]:
    labels, codes = as_labels(key)
    return [labels[code] for code in dict.fromkeys(codes.tolist()) if code >= 0]


def _ordered(parts: list[Cells], labels: set[str]) -> list[str]:
    """A categorical's order where there is one, and the other labels sorted after it."""
    levels = dict.fromkeys(level for part in parts for level in part.levels or () if level in labels)
    return [*levels, *sort_labels(labels - levels.keys(), any(part.timed for part in parts))]


def _carries_on(parts: list[Cells], labels: list[str], seen: int) -> bool:
    """Whether the labels after the first `seen` are the next categories, or else sort last and keep any even step."""
    for levels in (part.levels for part in parts if part.levels and labels[seen - 1] in part.levels):
        return list(levels[levels.index(labels[seen - 1]) :][: len(labels) - seen + 1]) == labels[seen - 1 :]
    if sort_labels(labels, any(part.timed for part in parts)) != labels:
        return False
    return bool(uneven_step(labels[:seen])) or not uneven_step(labels)


def _reject_fractions(given: Field) -> None:
    for number, part in enumerate(given.parts):
        if part.values.dtype.kind == "f" and (odd := np.isinf(part.values) | (part.values % 1 > 0)).any():
            at = first_true(odd)
            raise DataError(f"{given.place(at, number)} is {part.values[at]}, but labels are words or whole numbers.")
        if (
            part.values.dtype.kind == "f"
            and (vast := np.abs(part.values) > 2.0 ** (np.finfo(part.values.dtype).nmant + 1)).any()
        ):
            warn(
                f"{given.place(first_true(vast), number)} is stored as a float, and is too large for that to be exact, "
                "so different labels may have become one. Give them as integers or as text."
            )


@dataclass
class Axes:
    """`bases` holds the first code of each axis whose codes are positions. `fitted` is the dataset of a fit."""

    graph: Graph
    fields: dict[str, Field]
    bounds: dict[str, Bound]
    sizes: Sizes
    row_axis: str | None
    index_base: int | None
    fitted: Dataset | None
    notes: list[str]
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    bases: dict[str, int] = field(default_factory=dict)
    carried_on: list[str] = field(default_factory=list)  # the axes whose new labels follow on from the fitted ones

    def settle(self) -> None:
        grouped = label_axes(self.graph)
        for name, given in sorted(self.fields.items(), key=lambda item: len(item[1].shape)):
            variable = self.graph.variables[name]
            if variable.values_on:
                _reject_fractions(given)
            shape = self.bounds[name].values.shape if name in self.bounds else given.shape
            self.sizes.fix_from(variable, shape, {0} if given.key and variable.axes[0] in grouped else set())
        for axis in self.graph.axes:
            if self.fitted and axis != self.row_axis and axis in self.fitted.labels:
                self._extend(axis, self.fitted)
            elif axis in grouped:
                self._name_groups(axis)
            elif names := self._own_names(axis):
                self.labels[axis] = tuple(names)
        for name, given in self.fields.items():
            if axis := self.graph.variables[name].values_on or "":
                self.bounds[name] = self._positions(given, axis, self.graph.variables[name])
        for name, bound in self.bounds.items():
            axes = self.graph.variables[name].axes
            if bound.field.key and axes[0] in self.labels and axes[0] in grouped:
                bound = self._order_groups(bound, bound.field.key, axes[0])
            elif bound.field.key and holds_words(bound.field.key):
                order = self._order_of(name, _in_row_order(bound.field.key), axes[0])
                if order is not None:
                    bound = replace(bound, field=bound.field.take(order), values=bound.values[order])
            if bound.names and (order := self._order_of(name, list(bound.names), axes[1])) is not None:
                values = np.ascontiguousarray(bound.values[:, order])
                bound = replace(bound, values=values, parts=tuple(bound.parts[i] for i in order))
            for place, own in enumerate(bound.field.parts[0].dimnames):
                named = own and (axes[place] != self.row_axis or bound.field.rows is None)
                if named and (order := self._order_of(name, list(own), axes[place])) is not None:
                    bound = replace(bound, values=np.take(bound.values, order, axis=place))
            self.bounds[name] = bound

    def _users(self, axis: str) -> list[Field]:
        variables = (self.graph.variables[name] for name in self.fields)
        return [self.fields[v.name] for v in variables if v.values_on == axis and v.role == "data"]

    def _used(self, axis: str) -> set[str]:
        return {label for given in self._users(axis) for part in given.parts for label in as_labels(part)[0]}

    def _keys(self, axis: str) -> list[Cells]:
        return [f.key for name, f in self.fields.items() if f.key and self.graph.variables[name].axes[0] == axis]

    def _column_names(self, axis: str) -> list[str] | None:
        bounds = (b for name, b in self.bounds.items() if self.graph.variables[name].axes[1:] == (axis,))
        return next((list(bound.names) for bound in bounds if bound.names), None)

    def _own_names(self, axis: str) -> list[str] | None:
        keys = [key for key in self._keys(axis) if holds_words(key)]
        named_rows = keys and (axis != self.row_axis or len(keys[0].values) <= MOST_NAMED_ROWS)
        return self._column_names(axis) or (_in_row_order(keys[0]) if named_rows else None)

    def _name_groups(self, axis: str) -> None:
        parts = [part for given in self._users(axis) for part in given.parts]
        used, keys, size = self._used(axis), self._keys(axis), self.sizes.lengths.get(axis)
        levels = {level for part in parts for level in part.levels or ()}
        integers = bool(used) and all(map(INTEGER_LABEL.fullmatch, used))
        names = self._column_names(axis) or (_in_row_order(keys[0]) if keys else None)
        if names and integers and not any(map(INTEGER_LABEL.fullmatch, names)) and not (keys and keys[0].name):
            labels = names
            self._find_base(axis, used, len(names))
        elif names:
            labels = self._column_names(axis) or _ordered([*parts, *keys], set(names))
        elif not used:
            return
        elif size is None or (levels and len(levels | used) == size):
            labels = _ordered(parts, levels | used)
        elif integers:
            base = self._find_base(axis, used, size)
            labels = [str(code) for code in range(base, base + size)]
        else:
            labels = _ordered(parts, used)
        # A categorical that is not marked as ordered has sorted levels, unless someone chose them.
        chosen = any(part.ordered for part in parts) or labels != sort_labels(labels)
        self._require_stated_order(axis, labels, chosen and (bool(names) or set(labels) <= levels))
        warn_of_twins(() if integers else labels, axis)
        self.labels[axis] = tuple(labels)
        self.sizes.fix(axis, len(labels), f"it has {len(labels)} labels ({listing(labels, 6)})")
        if (plain := self._unlabelled(axis)) and axis not in self.bases:
            self.notes.append(f"{listing(plain)}: the values on {axis} are taken in the order {listing(labels, 6)}.")

    def _require_stated_order(self, axis: str, labels: list[str], stated: bool) -> None:
        """The levels of an ordinal variable would be wrong in alphabetical order."""
        for given in self._users(axis) if not (stated or all(map(INTEGER_LABEL.fullmatch, labels))) else ():
            draws = (each for each in self.graph.variables[given.name].statements if isinstance(each, Draw))
            if any(DISTRIBUTIONS[draw.distribution].ordinal for draw in draws):
                raise DataError(
                    f"{given.name} is ordinal, but nothing says in which order its words go: {listing(labels, 6)}. "
                    "Give it as whole numbers from 1, or as an ordered pandas Categorical or R factor; or, in a "
                    f"formula or after `from`, write ordered({given.name}, c('low', 'high'))."
                )

    def _unlabelled(self, axis: str) -> list[str]:
        def has_names(given: Field, axes: tuple[str, ...]) -> bool:
            dimnames = dict(zip(axes, given.parts[0].dimnames, strict=False))
            return bool(
                given.key or given.by_column or not set(dimnames.get(axis, ())).isdisjoint(self.labels.get(axis, ()))
            )

        axes = {name: self.graph.variables[name].axes for name in self.fields}
        return [name for name, given in self.fields.items() if axis in axes[name] and not has_names(given, axes[name])]

    def _find_base(self, axis: str, used: set[str], size: int) -> int:
        users, codes = self._users(axis), {int(label) for label in used}
        observed = all(self.graph.variables[given.name].observed for given in users)
        if self.index_base is not None:
            base = self.index_base
        elif min(codes) <= 0:
            base = 0
        elif max(codes) >= size or observed:  # a Categorical counts from 1
            base = 1
        else:
            raise DataError(
                f"{axis} has {size} positions, and the codes in {users[0].name} run from {min(codes)} to {max(codes)}, "
                "so they could count from 0 or from 1. Say which with index_base=0 or index_base=1 (--index-base)."
            )
        self.bases[axis] = base
        if base == 0 or max(codes) < size:
            self.notes.append(f"The codes in {listing(given.name for given in users)} count from {base}.")
        return base

    def _extend(self, axis: str, fitted: Dataset) -> None:
        """A fit's labels, and then those that it did not see."""
        labels = list(fitted.labels[axis])
        seen = len(labels)
        if (base := fitted.coding.get("bases", {}).get(axis)) is not None:
            self.bases[axis] = base
            if labels[0] == str(base):
                labels += [str(base + i) for i in range(seen, self.sizes.lengths.get(axis, 0))]
        users = [given for given in self._users(axis) if not self.graph.variables[given.name].observed]
        known = self._lookup(axis, labels)
        parts = [part for given in users for part in given.parts]
        labels += _ordered(parts, {label for part in parts for label in as_labels(part)[0] if label not in known})
        if len(labels) > seen:
            if _carries_on(parts, labels, seen):
                self.carried_on.append(axis)
            elif (plain := self._unlabelled(axis)) and sort_labels(labels) != labels:
                raise DataError(
                    f"{plain[0]} has no labels, so its order is not clear now that {axis} has new ones "
                    f"({listing(labels[seen:], 6)}). Give it as a mapping or a Series from label to value."
                )
            self.notes.append(f"The fit did not see these labels of {axis}: {listing(labels[seen:])}.")
        self.labels[axis] = tuple(labels)
        self.sizes.fix(
            axis, len(labels), f"the fit{' and the new data have' if labels[seen:] else ' has'} {len(labels)}"
        )

    def _lookup(self, axis: str, labels: list[str] | tuple[str, ...]) -> dict[str, int]:
        lookup = {label: position for position, label in enumerate(labels, 1)}
        if labels and ":" in labels[0]:  # a saved fit may spell its dates in another way
            lookup |= {label_text(label): position for label, position in lookup.items()}
        if axis in self.bases and not INTEGER_LABEL.fullmatch(labels[0]):
            named = sum(not INTEGER_LABEL.fullmatch(label) for label in labels)
            lookup |= {str(self.bases[axis] + i): i + 1 for i in range(named)}
        return lookup

    def _positions(self, given: Field, axis: str, variable: Variable) -> Bound:
        lookup, columns, observed = self._lookup(axis, self.labels.get(axis, ())), [], bool(variable.statements)
        if is_latent := variable.role == "latent":  # its numbers are positions, as they are in results
            count = self.sizes.lengths.get(axis)
            if count is None:
                raise DataError(f"{given.name} takes its values on {axis}, whose size is not known. Give {axis}.")
            lookup = {label: k for label, k in lookup.items() if not INTEGER_LABEL.fullmatch(label)}
            lookup |= {str(k): k for k in range(1, count + 1)}
        for number, part in enumerate(given.parts):
            labels, codes = as_labels(part)
            for code, label in enumerate(labels):
                if label not in lookup:
                    where = f"{given.place(first_true(codes == code), number)} is {quote(label)}"
                    if is_latent:
                        raise DataError(f"{where}, but it must be a position on {axis}, from 1 to {count}.")
                    raise DataError(f"{where}, {self._explain_unknown(axis, label)}")
            if not observed and (codes < 0).any():
                where = given.place(first_true(codes < 0), number)
                raise DataError(f"{where} is missing. Give it a label, or drop such rows with drop_missing.")
            columns.append(np.asarray(np.array([*(lookup[label] for label in labels), np.nan])[codes]))
        dtype = np.float64 if observed else np.int64
        if given.by_column:
            return Bound(given, stack_columns(columns, dtype), parts=tuple(range(len(columns))))
        return Bound(given, np.asarray(columns[0], dtype=dtype, order="C"))

    def _explain_unknown(self, axis: str, label: str) -> str:
        known = self.labels[axis]
        if axis in self.bases:
            base = self.bases[axis]
            return (
                f"but {axis} has {len(known)} positions, so its codes run from {base} to {base + len(known) - 1}. "
                f"To use other labels, give the data on {axis} as a table with a column of them."
            )
        return f"which is not a label of {axis}.{did_you_mean(label, known)} Its labels: {listing(known)}."

    def _order_groups(self, bound: Bound, key: Cells, axis: str) -> Bound:
        """One row for each label. Rows may repeat a label if they agree, as in a table with one row per case."""
        name, (labels, codes) = bound.field.name, as_labels(key)
        if (codes < 0).any():
            raise DataError(f"{bound.place((*first_true(codes < 0), 0)[: bound.values.ndim])} has no label of {axis}.")
        first_rows = np.unique(codes, return_index=True)[1]
        values, expected = bound.values, bound.values[first_rows[codes]]
        if (differs := (values != expected) & ~(np.isnan(values) & np.isnan(expected))).any():
            at = first_true(differs)
            raise DataError(
                f"{name} has one value for each label of {axis}, but for {quote(labels[codes[at[0]]])} "
                f"{bound.place(at)} differs from {bound.place((int(first_rows[codes[at[0]]]), *at[1:]))}."
            )
        row_of = dict(zip(labels, first_rows.tolist(), strict=True))
        order = np.array([row_of.get(label, -1) for label in self.labels[axis]])
        values = values[order]
        earlier: Array = self.fitted.values.get(name, values[:0]) if self.fitted else values[:0]
        earlier = made_dense(earlier, name) if is_sparse(earlier) else earlier
        for position in np.flatnonzero(order < 0):
            if position >= len(earlier) or axis == self.row_axis:
                raise DataError(f"{name} has no row for the label {quote(self.labels[axis][position])} of {axis}.")
            values[position] = earlier[position]
        return replace(bound, field=bound.field.take(order), values=values)

    def _order_of(self, name: str, names: list[str], axis: str) -> Array | None:
        """Where each of the axis's labels is among `names`, unless they are in order or are another set of names."""
        labels = self.labels.get(axis, ())
        if tuple(names) == labels or set(names).isdisjoint(labels):
            return None
        place = {label: i for i, label in enumerate(names)}
        if lacking := [label for label in labels if label not in place]:
            raise DataError(f"{name} lacks {listing(lacking)}, which {axis} has elsewhere. It has {listing(names)}.")
        return np.array([place[label] for label in labels])
