"""Which fits and which elements a plot shows."""

from __future__ import annotations

import difflib
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import PurePath

from virdsl.errors import DataError
from virdsl.evaluation.fields import Array
from virdsl.results.posterior.summary import element_labels
from virdsl.results.summaries import TITLES, Summaries

Selection = dict[str, list[str]]  # each variable's elements, as a summary labels them

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")


@dataclass(frozen=True)
class Layer:
    """One fit of a plot."""

    fit: Summaries
    label: str
    colour: str

    def has(self, name: str) -> bool:
        posterior = self.fit.posterior
        return name in posterior.graph.variables and (name in posterior.frozen or posterior.can_draw(name))

    def elements(self, name: str) -> list[str]:
        posterior = self.fit.posterior
        labels = element_labels(posterior.variable(name), posterior.known.shape(name), posterior.dataset)
        cells = posterior.missing_cells(name)
        return labels if cells is None else list(itertools.compress(labels, cells.ravel()))

    def draws(self, name: str, elements: Sequence[str]) -> dict[str, Array]:
        """Shaped (chain, draw), for those of the elements that this fit has."""
        draws = self.fit.posterior.draws(name, only_missing=True)
        draws = draws.reshape(*draws.shape[:2], -1)
        return {label: draws[..., k].astype(float) for k, label in enumerate(self.elements(name)) if label in elements}


def layers_of(fits: Sequence[Summaries], labels: Sequence[str] | None) -> list[Layer]:
    if labels is None:
        labels = _default_labels(fits)
    elif isinstance(labels, str) or not isinstance(labels, Sequence) or len(labels) != len(fits):
        raise DataError(f"labels must be a list of {len(fits)}: one for this fit, and one for each of others.")
    return [Layer(each, str(label), colour) for each, label, colour in zip(fits, labels, itertools.cycle(COLOURS))]


def _default_labels(fits: Sequence[Summaries]) -> list[str]:
    labels = [TITLES[fit.posterior.run.method] for fit in fits]
    if len({fit.posterior.graph.source for fit in fits}) > 1:
        labels = [
            f"{PurePath(fit.posterior.graph.file).stem}, {label}" for fit, label in zip(fits, labels, strict=True)
        ]
    return [f"{label} ({k})" if labels.count(label) > 1 else label for k, label in enumerate(labels, 1)]


def select(layers: Sequence[Layer], variables: str | Iterable[str] | None) -> Selection:
    """By default what the first fit reports, less categories, whose numbers mean nothing."""
    first = layers[0].fit
    if variables is None:
        reported = first.names(None)
        variables = [name for name in reported if not first.posterior.graph.variables[name].values_on] or reported
    selection: Selection = {}
    for wanted in variables if isinstance(variables, Iterable) and not isinstance(variables, str) else [variables]:
        name, bracket, _ = str(wanted).partition("[")
        owners = [layer for layer in layers if layer.has(name)]
        if not owners:
            first.posterior.draws(name)  # says why there is none
        elements = [element for layer in owners for element in layer.elements(name)]
        if bracket and wanted not in elements:
            nearest = difflib.get_close_matches(wanted, elements, n=1, cutoff=0)
            raise DataError(f"There is no element {wanted}." + "".join(f" Did you mean {n}?" for n in nearest))
        if elements:
            selection[name] = list(dict.fromkeys([*selection.get(name, ()), *([wanted] if bracket else elements)]))
    if not selection:
        raise DataError("There is nothing to plot. Name some of the model's variables in variables=.")
    for layer in layers:
        if not any(map(layer.has, selection)):
            raise DataError(f"{layer.label} has none of {', '.join(selection)}. Name variables that the fits share.")
    return selection


def share_panels(selection: Selection, most: int) -> Selection:
    """The first elements of each variable in turn, so that a long vector does not crowd out the rest."""
    turns = sorted((k, place) for place, elements in enumerate(selection.values()) for k in range(len(elements)))
    places = [place for _, place in turns[:most]]
    return {name: elements[: places.count(k)] for k, (name, elements) in enumerate(selection.items()) if k in places}
