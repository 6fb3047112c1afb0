"""The fits in format_1/resumable/ were saved by version 0.1.0, and every later version must resume them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import virdsl
from virdsl.runtime.registry import FACTORS

FOLDER = Path(__file__).parent / "format_1" / "resumable"
NOTE = "no longer bit for bit"

pytestmark = pytest.mark.filterwarnings("ignore::virdsl.VirWarning")


def by_another_version(fit):
    fit._run = replace(fit._run, program="another")
    return fit


def opened(name):
    data = FOLDER / ("clusters.csv" if name.startswith("mixture") else "rows.csv")
    return by_another_version(virdsl.load_fit(FOLDER / f"{name}.npz")), data


def saved(method):
    return sorted(path.stem for path in FOLDER.glob(f"*_{method}*.npz"))


@pytest.mark.parametrize("name", saved("gibbs"))
def test_chains_go_on_where_they_were(name):
    old, data = opened(name)
    new = old.resume(data, draws=100, cores=1)
    assert NOTE in repr(new) and not new.partial
    for variable in {"b", "tau", "mu", "w"} & old._run.draws.keys():
        before, after = old.draws(variable), new.draws(variable)
        assert_array_equal(after[:, :100], before)
        # Chain by chain, since each has its own labelling of the clusters.
        assert after.shape[1] == 200 and np.all(np.abs(after[:, 100:].mean(1) - before.mean(1)) < before.std(1))
        assert not np.isin(after[:, 100:], before).any()


@pytest.mark.parametrize("name", saved("cavi") + saved("svi"))
def test_factors_go_on_where_they_were(name):
    old, data = opened(name)
    new = old.resume(data, **({"max_iter": 8} if old.method == "cavi" else {"n_iter": 30}))
    assert NOTE in repr(new) and len(new.elbo) > len(old.elbo)
    assert_array_equal(new.elbo[: len(old.elbo)], old.elbo)
    for variable in {"b", "tau", "mu", "w"} & set(old.q):
        assert np.all(np.abs(new.mean(variable) - old.mean(variable)) < old.sd(variable))
        assert np.all(np.abs(np.log(new.sd(variable) / old.sd(variable))) < np.log(1.6))


def test_a_restarted_run_is_exact_from_then_on_and_keeps_its_note(tmp_path):
    old, data = opened("mixed_gibbs")
    old.resume(data, draws=3, cores=1).save(tmp_path / "fit.npz")
    twice, once = virdsl.load_fit(tmp_path / "fit.npz").resume(data, draws=4), old.resume(data, draws=7, cores=1)
    assert_array_equal(twice.draws("gappy"), once.draws("gappy"))
    assert repr(twice).count(NOTE) == 1


def test_a_class_that_only_the_state_held_may_be_deleted(monkeypatch):
    summary = opened("logit_cavi")[0].summary()
    monkeypatch.delitem(FACTORS, "PolyaGammaFactor", raising=False)
    old, data = opened("logit_cavi")
    assert old._run.state is None and old.summary().equals(summary)
    assert old.resume(data).converged


@pytest.mark.parametrize("kept", [0, 40])
def test_a_partial_run_is_finished(kept):
    old, data = opened("poisson_gibbs")
    old._run = replace(old._run, partial=True, draws={name: each[:, :kept] for name, each in old._run.draws.items()})
    new = old.resume(data, cores=1)
    assert new.draws("b").shape == (2, 100) and not new.partial
    assert_array_equal(new.draws("b")[:, :kept], old._run.draws["b"])


@pytest.mark.parametrize("method", ["gibbs", "cavi", "svi"])
def test_labels_gaps_matrices_and_heavy_tails_make_valid_starts(method):
    model = virdsl.parse("""
        data c[N]
        data Y[N, D]
        const K = 2
        c ~ Categorical(w)
        Y[n] ~ MvNormal(m[c[n]], prec=Q) for n in N
        w[K] ~ Dirichlet(1)
        m[K, D] ~ Normal(0, var=v)
        Q[D, D] ~ Wishart(3, rate=eye(D))
        v ~ InvGamma(0.5, scale=1)
    """)
    c = np.arange(40) % 2 + 1.0
    data = {
        "Y": np.random.default_rng(0).normal(size=(40, 2)) + 3 * c[:, None],
        "c": np.where(np.arange(40) < 3, None, c),
    }
    length = {"gibbs": {"draws": 100}, "cavi": {"max_iter": 50}, "svi": {"n_iter": 50}}[method]
    old = getattr(model, method)(data, seed=1, cores=1, **length, **({"warmup": 20} if method == "gibbs" else {}))
    new = by_another_version(old).resume(cores=1, **length)
    assert np.all(np.abs(new.mean("m") - old.mean("m")) < 0.5 * old.sd("m"))
