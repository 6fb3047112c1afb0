"""Run every part of the check."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from virdsl.checking.ascent import AscentCheck
from virdsl.checking.bound import BoundCheck
from virdsl.checking.compiled import check_compiled
from virdsl.checking.conditionals import ConditionalCheck
from virdsl.checking.geweke import check_geweke
from virdsl.checking.joint import Joint
from virdsl.checking.probe import Probe
from virdsl.checking.report import Part, Report
from virdsl.checking.small_data import small_dataset
from virdsl.data.binding.binder import bind_data
from virdsl.errors import DataError, ModelError
from virdsl.evaluation.dataset import Dataset
from virdsl.inference.jobs.failures import NUMERICAL
from virdsl.inference.modules.cache import module_source
from virdsl.inference.modules.loading import make_request
from virdsl.inference.modules.machine_code import require_numba
from virdsl.language.graph.afterwards import drawn_afterwards, fitted_part
from virdsl.language.graph.nodes import Graph

GEWEKE_CELLS = 300  # on more data a chain hardly leaves its start, and each sweep costs more


@dataclass(frozen=True)
class Effort:
    """The sweeps examined, the draws behind the ELBO's estimate, and Geweke's chains (0 leaves that test out)."""

    sweeps: int = 3
    draws: int = 2000
    chains: int = 1000


def check_model(
    graph: Graph, data: Any = None, seed: int | None = None, native: bool = False, **binding: Any
) -> Report:
    """With no data, or with sizes and consts alone, it makes a small set of its own."""
    seed = int(np.random.default_rng().integers(2**32)) if seed is None else seed
    with np.errstate(all="ignore"):
        if (settings := _settings(graph, data)) is None:
            dataset, origin = bind_data(graph, data, **binding), "the given data"
        else:
            dataset, origin = small_dataset(graph, settings, np.random.default_rng([seed, 1])), "made-up data"
    report = check_dataset(graph, dataset, seed, Effort(), native=native)
    sizes = "".join(f", {axis} = {size}" for axis, size in dataset.sizes.items() if not axis.isdigit())
    report.heading = f"Checked {graph.file} on {origin} (seed {seed}{sizes})."
    if later := ", ".join(drawn_afterwards(graph)):
        report.heading += f"\nDrawn afterwards from the model's own statements, with no update to check: {later}."
    return report


def _settings(graph: Graph, data: Any) -> dict[str, Any] | None:
    """The sizes and consts in `data`, if it holds nothing else."""
    sources = [] if data is None else data if isinstance(data, list | tuple) else [data]
    if not all(isinstance(source, Mapping) for source in sources):
        return None
    settings = {name: value for source in sources for name, value in source.items()}
    consts = {name for name, variable in graph.variables.items() if variable.role == "const"}
    return settings if settings.keys() <= consts | graph.axes.keys() else None


def check_dataset(
    graph: Graph, dataset: Dataset, seed: int, effort: Effort, factorize: Sequence[str] = (), native: bool = False
) -> Report:
    rng = np.random.default_rng(seed)
    parts = conditionals, ascent, bound, geweke = [*map(Part, ("conditional", "CAVI update", "ELBO", "Geweke"))]
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        joint = Joint(fitted_part(graph), dataset)
        variables = list(joint.unknowns)
        with _guarded(conditionals):
            sampler = _probe(graph, joint, "gibbs")
            variables += sampler.auxiliary
            ConditionalCheck(conditionals, joint, sampler, rng).run(effort.sweeps)
        with _guarded(ascent, bound):
            probe = _probe(graph, joint, "cavi", factorize)
            variables += probe.auxiliary
            climb = AscentCheck(ascent, probe, rng)
            climb.run(effort.sweeps + 2)
            with _guarded(bound):
                BoundCheck(bound, joint, probe, climb.q, rng).run(effort.draws)
        if native:
            parts.insert(1, compiled := Part("compiled"))
            with _guarded(compiled):
                native = check_compiled(compiled, _probe(graph, joint, "gibbs", native=True), rng, effort.draws // 4)
        if effort.chains:
            with _guarded(geweke):
                small = _small_enough(joint, rng)
                check_geweke(geweke, small, _probe(graph, small, "gibbs", native=native), rng, effort.chains)
                geweke.note += " It ran on a smaller, made-up design." * (small is not joint and bool(geweke.passed))
                geweke.note += " It ran the compiled sampler." * (native and bool(geweke.passed))
                geweke.note = geweke.note.strip()
    return Report("", list(dict.fromkeys(variables)), parts)


def _probe(graph: Graph, joint: Joint, method: str, factorize: Sequence[str] = (), native: bool = False) -> Probe:
    if native:
        require_numba()
    request = make_request(graph, method, {"factorize": factorize, "native": native}, joint.dataset)
    return Probe(module_source(graph, request), joint.dataset)


def _small_enough(joint: Joint, rng: np.random.Generator) -> Joint:
    if joint.cells <= GEWEKE_CELLS:
        return joint
    consts = {name: float(joint.recorded.array(name)) for name, v in joint.graph.variables.items() if v.role == "const"}
    with contextlib.suppress(DataError):
        small = Joint(joint.graph, small_dataset(joint.graph, consts, rng))
        return small if small.cells < joint.cells else joint
    return joint


@contextlib.contextmanager
def _guarded(*parts: Part) -> Iterator[None]:
    """A method that refuses the model is skipped. One that breaks down has failed."""
    try:
        yield
    except ModelError as error:
        for part in parts:
            part.note = f"{error.cause[:1].upper()}{error.cause[1:].rstrip('.')}" + (
                f" (line {error.line})." if error.line else "."
            )
    except NUMERICAL as error:
        parts[0].record(("",), f"the generated code broke down: {error}")
