"""The object that Gibbs, CAVI and SVI return."""

from __future__ import annotations

import html
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from virdsl.data.binding.binder import bind_new_data, read_later_rows
from virdsl.data.fingerprint import fingerprint
from virdsl.errors import DataError, VirError, VirWarning
from virdsl.evaluation.dataset import Dataset
from virdsl.evaluation.fields import Array
from virdsl.inference.jobs.failures import FailedRun
from virdsl.inference.records.run import Outcome, Run, Save
from virdsl.language.graph.nodes import Graph
from virdsl.results.diagnostics.noise_prior import swamping_prior_warnings
from virdsl.results.diagnostics.verdict import give_verdict
from virdsl.results.files import arviz_export, saved
from virdsl.results.posterior import marginals
from virdsl.results.posterior.partly_drawn import PartlyDrawn
from virdsl.results.posterior.posterior import Posterior
from virdsl.results.prediction import likelihood, predictive, replicates
from virdsl.results.prediction.forecast import appended, time_axis
from virdsl.results.prediction.row_sums import for_new_rows
from virdsl.results.summaries import LEVEL, TITLES, Summaries

if TYPE_CHECKING:
    import pandas as pd
    from arviz import InferenceData
    from matplotlib.figure import Figure
    from xarray import DataTree

    from virdsl.results.loo import Loo
    from virdsl.runtime.families.factor import Factor


class Fit:
    """A posterior: its draws or its variational factors, and what follows from them."""

    def __init__(self, graph: Graph, dataset: Dataset, run: Run) -> None:
        self._graph, self._dataset, self._run = graph, dataset, run
        self._posterior = Posterior(graph, dataset, run)
        self._summaries = Summaries(self._posterior)
        self.method, self.seed = run.method, run.seed
        self.partial = run.partial
        self._table: Any = None  # the data as they were given, whose columns a curve is drawn along

    @cached_property
    def converged(self) -> bool:
        """Whether a variational fit met its stopping rule, or Gibbs chains pass the diagnostics of `summary`."""
        return self._run.converged and (self._posterior.variational or self._summaries.have_mixed())

    def summary(self, variables: str | Iterable[str] | None = None, level: float = LEVEL) -> pd.DataFrame:
        """A DataFrame with one row for each element. Reasons to distrust it come as `VirWarning`s."""
        from virdsl.results.posterior.printed_table import with_notes

        names = self._summaries.names(variables)
        table = with_notes(self._summaries.joined(names, level), self._run.notes)
        _warn(self._summaries.warnings(names, level))
        return table

    def mean(self, name: str) -> Array:
        """The posterior mean, in the variable's shape."""
        return marginals.mean_of(self._posterior, name)

    def sd(self, name: str) -> Array:
        """The posterior standard deviation, in the variable's shape."""
        return marginals.sd_of(self._posterior, name)

    def draws(self, name: str) -> Array:
        """A read-only array shaped (chain, draw, *shape). A variational fit gives one chain of repeatable draws."""
        if self._posterior.variable(name).observed and name not in self._dataset.missing:
            _warn([f"{name} is observed, so each draw is a copy of the data. fit.replicate() draws it from the model."])
        draws = self._posterior.draws(name)
        draws.flags.writeable = False
        return draws

    @property
    def q(self) -> Mapping[str, Factor]:
        """Each latent variable's factor, with `.family` and `.parameters`."""
        self._require_variational("factors")
        return _Factors(self._posterior)

    @property
    def elbo(self) -> Array:
        """One value for each iteration, constants included."""
        self._require_variational("ELBO")
        return np.array(self._run.elbo, dtype=float)

    def predict(
        self,
        new_data: Any = None,
        level: float = LEVEL,
        *,
        bind: Any = None,
        drop_missing: bool = False,
        stream: bool | None = None,
        variables: str | Iterable[str] | None = None,
        forecast: bool = False,
        history: Any = None,
    ) -> dict[str, pd.DataFrame]:
        """A DataFrame of the posterior predictive for each observed variable. With no data, of the fit's own rows.

        `variables` chooses what to give instead, and may name derived and latent variables. With `forecast`, the new
        rows follow the fitted ones, which a saved fit may need again as `history`.
        """
        from virdsl.data.parts.choice import should_stream

        if not isinstance(forecast, bool | np.bool_):
            raise DataError('forecast is True or False. Give the number of steps as new data, such as {"T": 12}.')
        if history is not None and not forecast:
            raise DataError("history is for a forecast. Add forecast=True (--forecast).")
        if forecast and (stream or drop_missing or new_data is None):
            raise DataError('A forecast needs all its rows at once, or their number, such as {"T": 12}, as new data.')
        if not forecast and should_stream(new_data, stream):
            from virdsl.results.prediction.in_parts import join_tables

            parts = list(self._predict_in_parts(new_data, level, bind, drop_missing, variables))
            return _ByName(self._graph, join_tables(parts))
        names = self._asked(variables)
        if forecast:
            posterior, new = self._with_later_rows(new_data, bind, history, names)
        else:
            posterior, new = self._with_new_rows(new_data, bind, drop_missing, names)
        tables, messages = predictive.predict(posterior, new, level, names, forecast)
        for table in tables.values():
            table.attrs["notes"] += new.notes if new else []
        _warn(messages)
        return _ByName(self._graph, tables)

    def replicate(
        self,
        new_data: Any = None,
        draws: int | None = None,
        seed: int | None = None,
        *,
        bind: Any = None,
        drop_missing: bool = False,
    ) -> dict[str, Array]:
        """For each observed variable, posterior predictive draws shaped (chain, draw, *cells), `draws` to a chain."""
        drawn, messages = replicates.replicate(*self._with_new_rows(new_data, bind, drop_missing), draws, seed)
        _warn(messages)
        return _ByName(self._graph, drawn)

    def loo(self, data: Any = None, *, bind: Any = None) -> Loo:
        """Leave-one-out cross-validation, with `.elpd`, `.se`, `.p`, `.elpd_i` and `.pareto_k`."""
        result, messages = self._leave_one_out(data, bind)
        _warn(messages)
        return result

    def _leave_one_out(self, data: Any, bind: Any) -> tuple[Loo, list[str]]:
        from virdsl.results.loo import leave_one_out

        if self._run.options.get("stream"):
            raise DataError(
                "Leave-one-out needs every row in memory, and this fit was made in parts. Score some held-out rows "
                "with log_likelihood."
            )
        if data is None:
            self._require_rows("Leave-one-out needs data= (--data)")
        posterior, other = self._with_data(data, bind)
        if other is not None:
            raise DataError(
                "Leave-one-out needs the data that were fitted, and these differ. log_likelihood scores held-out rows."
            )
        return leave_one_out(posterior)

    def _asked(self, variables: str | Iterable[str] | None) -> list[str] | None:
        if variables is None:
            return None
        several = isinstance(variables, Iterable) and not isinstance(variables, str)
        asked: list[Any] = list(variables) if several else [variables]
        if not asked:
            raise DataError("variables is empty. Name some of the model's variables, or leave it out.")
        return list(dict.fromkeys(self._posterior.variable(name).name for name in asked))

    def _with_new_rows(
        self, data: Any, bind: Any, drop_missing: bool, names: list[str] | None = None
    ) -> tuple[Posterior, Dataset | None]:
        if data is None:
            self._require_rows("Prediction needs new_data")
            return self._posterior, None
        posterior = for_new_rows(self._posterior, names) if names else self._for_new_rows
        try:
            return posterior, bind_new_data(
                posterior.graph, data, posterior.dataset, bind=bind, drop_missing=drop_missing
            )
        except DataError as error:
            if self._dataset.row_axis or not self._posterior.row_axes:
                raise
            axis = min(self._posterior.row_axes)
            raise DataError(
                f'{error}\nOnly the row axis may change its size: name it in the fit, as in rows="{axis}".'
            ) from None

    def _with_later_rows(
        self, data: Any, bind: Any, history: Any, names: list[str] | None
    ) -> tuple[Posterior, Dataset | None]:
        posterior, other = self._with_data(history, None)
        if other is not None:
            raise DataError("history must be the data that were fitted, and these differ.")
        time_axis(posterior)
        posterior = for_new_rows(posterior, names or ())
        return posterior, appended(posterior, read_later_rows(posterior.graph, data, posterior.dataset, bind))

    @cached_property
    def _for_new_rows(self) -> Posterior:
        return for_new_rows(self._posterior)

    def _predict_in_parts(
        self, data: Any, level: float, bind: Any = None, drop_missing: bool = False, variables: Any = None
    ) -> Iterator[dict[str, Any]]:
        from virdsl.results.prediction.in_parts import predict_in_parts

        warned: dict[str, None] = {}
        names = self._asked(variables)
        posterior = for_new_rows(self._posterior, names or ())
        for tables, messages in predict_in_parts(posterior, data, level, bind, drop_missing, names):
            warned.update(dict.fromkeys(messages))
            yield tables
        _warn(warned)

    def log_likelihood(self, data: Any = None, *, bind: Any = None) -> dict[str, Array]:
        """For each observed variable, (chain, draw, *cells); NaN where a cell is missing or is conditioned on."""
        if data is None:
            self._require_rows("A log-likelihood needs data=")
        found = likelihood.log_likelihoods(*self._with_data(data, bind))
        _warn(dict.fromkeys(message for pointwise in found.values() for message in pointwise.warnings))
        return _ByName(self._graph, {name: pointwise.values for name, pointwise in found.items()})

    def to_arviz(self, data: Any = None, *, bind: Any = None) -> InferenceData | DataTree:
        """The draws, log-likelihoods, replicates and observed data, with named axes, for ArviZ."""
        has_data = data is not None or self._has_rows()
        result, messages = arviz_export.to_arviz(*self._with_data(data, bind), with_likelihood=has_data)
        _warn(messages if has_data else ["A saved fit holds no data, so the log-likelihood was left out. Give data=."])
        return result

    def resume(self, data: Any = None, **options: Any) -> Fit:
        """A new fit that is longer by `draws`, or by `max_iter` or `n_iter` if variational."""
        from virdsl.inference.resume import resume_in_parts, resume_run

        if data is None:
            self._require_rows("Resuming needs data=")
        if self._run.options.get("stream"):
            return fit_of(lambda save: resume_in_parts(self._graph, data, self._run, **options))
        bind = options.pop("bind", None)
        dataset = self._dataset if data is None else self._rebind(self._posterior, data, bind)
        return fit_of(lambda save: resume_run(self._graph, dataset, self._run, **options))

    def plot(
        self,
        kind: str = "intervals",
        variables: str | Iterable[str] | None = None,
        others: Fit | Iterable[Fit] | None = None,
        labels: Sequence[str] | None = None,
        level: float = LEVEL,
        **options: Any,
    ) -> Figure:
        """A matplotlib figure. The kinds `predictive` and `curve` take `data` and `bind`, and `curve` `x` and `at`."""
        from virdsl.results.plots.figures import plot_fits

        if isinstance(kind, str) and kind in ("predictive", "curve"):
            own = ["data", "bind", *(["x", "at"] if kind == "curve" else [])]
            if others or labels or options.keys() - own:
                raise DataError(f"A {kind} plot is of one fit, and its options are variables, level, {', '.join(own)}.")
            draw = self._plot_curve if kind == "curve" else self._plot_predictive
            return draw(self._asked(variables), level, **options)
        fits = [self, *(others if isinstance(others, Iterable) and not isinstance(others, Fit) else [others])]
        if others is not None and not all(isinstance(each, Fit) for each in fits):
            raise DataError("others must be a list of fits. virdsl.load_fit opens a saved one.")
        return plot_fits(
            [each._summaries for each in fits if each is not None], kind, variables, labels, level, **options
        )

    def _plot_predictive(self, names: list[str] | None, level: float, data: Any = None, bind: Any = None) -> Figure:
        from virdsl.results.plots.checks import REPLICATES, predictive_figure

        if data is None:
            self._require_rows("A predictive plot needs data= (--data)")
        posterior, new = self._with_data(data, bind)
        drawn, messages = replicates.replicate(posterior, new, -(-REPLICATES // posterior.chains))
        if unobserved := [name for name in names or () if name not in drawn]:
            raise DataError(f"{unobserved[0]} is not observed. A predictive plot shows {', '.join(drawn)}.")
        _warn(messages)
        return predictive_figure(posterior, new or posterior.dataset, {n: drawn[n] for n in names or drawn}, level)

    def _plot_curve(
        self, names: list[str] | None, level: float, data: Any = None, bind: Any = None, x: Any = None, at: Any = None
    ) -> Figure:
        from virdsl.results.plots.checks import curve_figure, curve_variables
        from virdsl.results.prediction.curve import curve_along

        if data is None and self._table is None:
            raise DataError("A curve needs data= (--data) here, for the range of x and the other predictors' values.")
        names = names or curve_variables(self._graph, self._dataset.row_axis)
        curve = curve_along(self._posterior, self._table if data is None else data, bind, x, at)
        return curve_figure(self._graph, curve, self.predict(curve.rows, level, variables=names), level)

    def save(self, path: saved.PathLike) -> None:
        """Write one file, atomically, for `load_fit`."""
        saved.write_posterior(self._posterior, path)

    def __repr__(self) -> str:
        shown = ", ".join(self._posterior.reported())
        return "\n".join(
            [f"<{self._title()}: {shown}>", *self._notes(), *(f"Warning: {w}" for w in self._run.warnings)]
        )

    def _repr_html_(self) -> str:
        try:
            names = self._summaries.names(None)
            table = self._summaries.joined(names).to_html(
                max_rows=60, float_format=lambda x: f"{x:.0f}" if abs(x) >= 1e4 else f"{x:.4g}"
            )
            messages = self._summaries.warnings(names)
        except VirError as error:
            table, messages = "", [str(error)]
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        warned = "".join(f"<p><strong>Warning:</strong> {html.escape(message)}</p>" for message in messages)
        title = f"<p><strong>{html.escape(self._title())}</strong></p>"
        # These classes keep a notebook from typesetting what lies between two dollar signs in the labels.
        return f'<div class="tex2jax_ignore mathjax_ignore">{title}{notes}{table}{warned}</div>'

    def _title(self) -> str:
        if self._posterior.variational:
            length = f"{0 if self._run.elbo is None else len(self._run.elbo):,} iterations"
        else:
            draws = max((values.shape[1] for values in self._run.draws.values()), default=0)
            length = f"{self._posterior.chains} × {draws:,} draws"
        state = ", partial" if self.partial else "" if self._run.converged else ", not converged"
        return f"{TITLES[self.method]} fit of {self._graph.file} ({length}, seed {self.seed}{state})"

    def _notes(self) -> list[str]:
        return [*self._dataset.notes, *self._run.notes]

    def _require_variational(self, what: str) -> None:
        if not self._posterior.variational:
            raise DataError(f"A Gibbs fit has no {what}. Use its draws, or fit the model by CAVI or SVI.")

    def _has_rows(self) -> bool:
        return all(name in self._dataset.values for name, v in self._graph.variables.items() if v.role == "data")

    def _require_rows(self, need: str) -> None:
        if not self._has_rows():
            raise DataError(
                f"{need} here, since a saved or streamed fit holds a fingerprint of its data and not the data."
            )

    def _rebind(self, posterior: Posterior, data: Any, bind: Any) -> Dataset:
        """Read data just as the fit's own were read."""
        drop = bool(self._run.options.get("drop_missing"))
        dataset = bind_new_data(
            posterior.graph, data, posterior.dataset, bind=bind, need_observed=True, drop_missing=drop
        )
        coding = dataset.coding if "carried_on" in dataset.coding else self._dataset.coding
        return replace(dataset, notes=self._dataset.notes, coding=coding)

    def _with_data(self, data: Any, bind: Any) -> tuple[Posterior, Dataset | None]:
        """The posterior with its own rows back, or else as it is along with the other rows that were given."""
        if data is None:
            return self._posterior, None
        dataset = self._rebind(self._for_new_rows, data, bind)
        own = replace(
            dataset,
            values={name: value for name, value in dataset.values.items() if name in self._graph.variables},
            sizes={axis: size for axis, size in dataset.sizes.items() if axis in self._graph.axes},
        )
        if fingerprint(own) == self._run.fingerprint:
            return Posterior(self._graph, own, self._run), None
        return self._for_new_rows, dataset


def fit_of(run: Callable[[Save | None], Outcome], checkpoint: Path | None = None) -> Fit:
    """Make a run and its fit. `run` is given what saves a partial fit to `checkpoint`."""

    def joined(outcome: Outcome) -> Fit:
        return Fit(outcome.graph, outcome.dataset, outcome.run)

    try:
        outcome = run(None if checkpoint is None else lambda partial: joined(partial).save(checkpoint))
    except FailedRun as error:
        error.fit = error.outcome and joined(error.outcome)
        raise
    if not outcome.run.partial:
        posterior = Posterior(outcome.graph, outcome.dataset, outcome.run)
        outcome.run.warnings += swamping_prior_warnings(posterior)
        give_verdict(posterior)
    for message in outcome.run.warnings:
        warnings.warn(message, VirWarning, stacklevel=4)
    return joined(outcome)


def load_fit(path: saved.PathLike) -> Fit:
    """Open a fit that `Fit.save` wrote."""
    posterior = saved.read_posterior(path)
    fit = Fit(posterior.graph, posterior.dataset, posterior.run)
    fit._posterior.frozen = posterior.frozen
    return fit


def compare(fits: Mapping[str, Fit], data: Any = None, *, bind: Any = None) -> pd.DataFrame:
    """Rank fits of the same observations by leave-one-out, the best first. Saved fits need `data`."""
    from virdsl.results.loo import comparison

    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise DataError('compare takes named fits, as in virdsl.compare({"small": fit_a, "large": fit_b}).')
    results = {}
    for name, fit in fits.items():
        try:
            results[name], messages = fit._leave_one_out(data, bind)
        except DataError as error:
            raise DataError(f"{name}: {error}") from None
        _warn(f"{name}: {message}" for message in messages)
    table = comparison(results)
    table.attrs["notes"] = list(dict.fromkeys(note for result in results.values() for note in result.notes))
    return table


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, VirWarning, stacklevel=3)


class _ByName(dict[str, Any]):
    """Results by variable. One that is a column under another name, as `dry_weight` is, answers to the column's too."""

    def __init__(self, graph: Graph, results: Mapping[str, Any]) -> None:
        super().__init__(results)
        sources = ((name, graph.variables[name].source) for name in results)
        self._names = {each.columns[0]: name for name, each in sources if each and each.is_one_column}

    def __missing__(self, column: str) -> Any:
        return self[self._names[column]]


class _NoFactor(DataError, KeyError):
    __str__ = DataError.__str__


class _Factors(Mapping[str, Any]):
    def __init__(self, posterior: Posterior) -> None:
        self._posterior, self._factors = posterior, posterior.run.factors

    def __getitem__(self, name: str) -> Any:
        if isinstance(name, str) and name in self._factors:
            return PartlyDrawn(self._posterior, name) if name in self._posterior.run.unread else self._factors[name]
        try:
            if self._posterior.variable(name).role == "latent":
                self._posterior.plan([name])
        except DataError as error:
            raise _NoFactor(str(error)) from None
        raise _NoFactor(f"{name} has no factor of its own; {', '.join(self)} do. Use fit.mean, fit.sd or fit.draws.")

    def __iter__(self) -> Iterator[str]:
        return iter(self._factors)

    def __len__(self) -> int:
        return len(self._factors)

    def __repr__(self) -> str:
        return f"<Factors {', '.join(f'{name}: {factor.family}' for name, factor in self._factors.items())}>"
