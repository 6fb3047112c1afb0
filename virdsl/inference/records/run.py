"""What a run of a generated module hands to the results."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from virdsl.evaluation.dataset import Dataset
from virdsl.language.graph.nodes import Graph


@dataclass
class Run:
    """The outcome of Gibbs, CAVI or SVI.

    `draws` maps the user's latent variables (and observed ones with imputed cells) to (chain, draw, *shape) arrays.
    `factors` maps them to factors of `virdsl.runtime`; members of one Gaussian block share their `.block`.
    `state` is all that resuming needs. It holds only what `virdsl.inference.records.serialise.to_plain` can store.
    """

    method: str
    options: dict[str, Any]
    seed: int
    draws: dict[str, Any] = field(default_factory=dict)
    factors: dict[str, Any] = field(default_factory=dict)
    elbo: Any = None
    state: Any = None
    fingerprint: str = ""
    program: str = ""  # a hash of the generated module, which alone can go on from `state`
    converged: bool = True
    partial: bool = False
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list, init=False)  # of a calibrated fit, until its verdict; not saved
    unread: dict[str, Any] = field(default_factory=dict)  # masks of the elements whose factors stand for nothing


@dataclass(frozen=True)
class Outcome:
    """A run, with the model and the data that it ran on."""

    graph: Graph
    dataset: Dataset
    run: Run


Save = Callable[[Outcome], None]  # keeps a partial run, at intervals
