"""A model, and all that can be done with one. The heavy stages are imported only by the methods that need them."""

from __future__ import annotations

import ast
import functools
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from virdsl.errors import DataError, ModelError, VirWarning
from virdsl.inference.options import binding_options, check_binding, check_options
from virdsl.language.graph.build import build_graph
from virdsl.language.graph.nodes import Graph
from virdsl.language.library import find_model, library_models
from virdsl.language.syntax.source import decode_model

if TYPE_CHECKING:
    from virdsl.checking.report import Report
    from virdsl.compiler.request import Request
    from virdsl.conditional.full_conditional import FullConditional
    from virdsl.evaluation.dataset import Dataset
    from virdsl.fit import Fit


@functools.lru_cache(maxsize=32)
def _graph_of(text: str, file: str) -> Graph:
    return build_graph(text, file)


def load(model: str | os.PathLike[str]) -> Model:
    """Read a model, given its name in the library or the path of a .vir file."""
    path = find_model(model)
    file = path.name if path in library_models().values() else str(path)
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise ModelError(f"The model file {path} cannot be read: {error.strerror}.") from None
    return Model(_graph_of(decode_model(raw, file), file))


def parse(text: str) -> Model:
    """Read a model from its text."""
    if not isinstance(text, str):
        raise ModelError(f"parse takes a model's text, not {type(text).__name__}.", suggestion="load reads a file.")
    return Model(build_graph(text))


class Model:
    """A checked model, from `load` or `parse`.

    `data` is a mapping of names to arrays, a frame, a path, or a list of those. Every method that takes it also takes
    `bind`, `drop_missing`, `index_base` and `rows`; those that fit also take `init`, `keep`, `cores` and `progress`,
    and `stream` or `client` for data that are larger than memory.
    """

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        for message in graph.warnings:
            warnings.warn(message, VirWarning, stacklevel=3)

    def gibbs(
        self,
        data: Any = None,
        draws: int = 1000,
        warmup: int = 500,
        chains: int = 4,
        thin: int = 1,
        seed: int | None = None,
        **options: Any,
    ) -> Fit:
        """Sample the posterior. Each chain makes `warmup + draws * thin` sweeps.

        `native=True` compiles the sweep with numba. That takes a few seconds, once for each model.
        """
        return self._fit("gibbs", data, dict(options, draws=draws, warmup=warmup, chains=chains, thin=thin, seed=seed))

    def cavi(
        self,
        data: Any = None,
        max_iter: int = 1000,
        rel_tol: float | None = None,
        factorize: Sequence[str] = (),
        calibrate: bool = False,
        seed: int | None = None,
        **options: Any,
    ) -> Fit:
        """Fit a mean-field approximation by coordinate ascent.

        By default it stops within 0.05 posterior sd of the fixed point. `rel_tol` stops it instead when the ELBO's
        relative change over five iterations is below that; 0 runs all `max_iter` iterations.
        """
        options.update(max_iter=max_iter, rel_tol=rel_tol, factorize=factorize, calibrate=calibrate, seed=seed)
        return self._fit("cavi", data, options)

    def svi(
        self,
        data: Any = None,
        n_iter: int | None = None,
        batch_size: int | None = None,
        step: float | tuple[float, float] | str | None = None,
        factorize: Sequence[str] = (),
        calibrate: bool = False,
        seed: int | None = None,
        **options: Any,
    ) -> Fit:
        """Fit the same approximation as `cavi`, by natural gradients on batches of rows.

        `step` is a constant rate, a pair `(omega, kappa)` for `(t + omega) ** -kappa`, or `"adaptive"`.
        """
        options.update(n_iter=n_iter, batch_size=batch_size, step=step, factorize=factorize, calibrate=calibrate)
        return self._fit("svi", data, dict(options, seed=seed))

    def explain(
        self,
        name: str | None = None,
        method: str = "gibbs",
        format: str = "text",
        why: bool = False,
        data: Any = None,
        **options: Any,
    ) -> str:
        """The full conditionals, or the variational updates, and the update plan; or those of one variable."""
        from virdsl.compiler.explain.report import explain

        return explain(self._graph, self._request(method, data, options), name, format, why)

    def conditional(self, name: str, data: Any = None, **options: Any) -> FullConditional:
        """One variable's full conditional, with `.family`, `.parameters` and `.evaluate(data, state)`."""
        from virdsl.conditional.full_conditional import FullConditional

        return FullConditional(self._graph, self._request("gibbs", data, options), name)

    def generate(self, method: str = "gibbs", data: Any = None, **options: Any) -> str:
        """The source of the module that runs `method`. With no data, they are taken to be complete, dense and tall."""
        from virdsl.inference.modules.cache import module_source

        source = module_source(self._graph, self._request(method, data, options))
        if options.get("native") and (found := re.search(r"^NOT_COMPILED = (.*)", source, re.MULTILINE)):
            warnings.warn(f"This module is numpy alone: {ast.literal_eval(found[1])}.", VirWarning, stacklevel=2)
        return source

    def log_joint(self, data: Any, state: Mapping[str, Any], **options: Any) -> float:
        """The log density of the data and of `state`, which maps each latent variable to a value."""
        from virdsl.data.binding.labelled import in_label_order
        from virdsl.evaluation.density import log_joint

        if not isinstance(state, Mapping):
            raise DataError(f"state must map each latent variable to a value; it is a {type(state).__name__}.")
        dataset = self._bind(data, check_binding(self._graph, "log_joint", options))
        return log_joint(self._graph, dataset, in_label_order(self._graph, dataset, state))

    def simulate(self, data: Any = None, seed: int | None = None, **options: Any) -> dict[str, Any]:
        """Draw whatever `data` does not fix."""
        from virdsl.data.checks.memory import require_room_for_variables
        from virdsl.evaluation.simulation import simulate

        options = check_binding(self._graph, "simulate", dict(options, seed=seed))
        dataset = self._bind(data, options, partial=True)
        made = [name for name in self._graph.variables if name not in dataset.values]
        require_room_for_variables(self._graph, dataset.sizes, made)
        return simulate(self._graph, dataset, options["seed"])

    def check(self, data: Any = None, seed: int | None = None, **options: Any) -> Report:
        """Test the generated code against the model's log joint. Print the report, or read its `.passed`.

        With `native=True` it also tests the compiled sampler.
        """
        from virdsl.checking.check import check_model

        native = check_options(self._graph, "gibbs", {"native": options.pop("native", None)})["native"]
        options = check_binding(self._graph, "check", dict(options, seed=seed))
        seed = None if seed is None else options["seed"]
        return check_model(self._graph, data, seed, native, **binding_options(options))

    def __repr__(self) -> str:
        latents = [name for name, variable in self._graph.variables.items() if variable.role == "latent"]
        return f"<Model {self._graph.file}: {', '.join(latents)}>"

    def __str__(self) -> str:
        return self._graph.source

    def _repr_markdown_(self) -> str:
        from virdsl.compiler.explain.typeset import typeset_model

        return typeset_model(self._graph)

    def _bind(self, data: Any, options: Mapping[str, Any], partial: bool = False) -> Dataset:
        from virdsl.data.binding.binder import bind_data

        return bind_data(self._graph, {} if data is None else data, partial=partial, **binding_options(options))

    def _request(self, method: str, data: Any, given: Mapping[str, Any]) -> Request:
        from virdsl.inference.modules.loading import make_request

        options = check_options(self._graph, method, given)
        dataset = None if data is None else self._bind(data, options, partial=True)
        return make_request(self._graph, method, options, dataset)

    def _fit(self, method: str, data: Any, given: Mapping[str, Any], checkpoint: Path | None = None) -> Fit:
        from virdsl.fit import fit_of
        from virdsl.inference.routing import fit_data

        options = check_options(self._graph, method, given)
        fit = fit_of(lambda save: fit_data(self._graph, data, method, options, save), checkpoint)
        fit._table = data if fit._has_rows() else None
        return fit
