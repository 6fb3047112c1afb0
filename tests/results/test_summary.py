import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from results_support import LINEAR, design, fit_of, linear_block, linear_data, linear_draws
from scipy import stats

from virdsl.errors import DataError, InferenceError
from virdsl.runtime.families.finite import BernoulliFactor, CategoricalFactor
from virdsl.runtime.families.gamma import GammaFactor
from virdsl.runtime.families.normal.interval import NormalFactor
from virdsl.runtime.families.simplex import DirichletFactor
from virdsl.runtime.families.wrappers import PartlyKnownFactor
from virdsl.runtime.gaussian.bordered import BorderedGaussian
from virdsl.runtime.gaussian.member import BlockMember
from virdsl.runtime.gaussian.wide import WideGaussian

DATA = linear_data()


def test_a_printed_summary_hides_no_column():
    table = fit_of(LINEAR, DATA, **linear_draws()).summary()
    with pd.option_context("display.max_columns", 4, "display.width", 40):
        assert str(table).splitlines()[0].split() == list(table.columns)


def test_gibbs_rows_carry_labels_and_the_moments_of_the_draws():
    draws = linear_draws()
    fit = fit_of(LINEAR, {"X": pd.DataFrame(DATA["X"], columns=["age", "bmi", "bp"]), "y": DATA["y"]}, **draws)
    table = fit.summary(["b", "sigma"], level=0.8)
    expected = np.dstack([draws["beta"] / DATA["X"].std(0, ddof=1), draws["tau"] ** -0.5]).reshape(-1, 4)
    assert list(table.index) == ["b[age]", "b[bmi]", "b[bp]", "sigma"]
    assert list(table.columns) == ["mean", "sd", "lower", "upper", "ess_bulk", "ess_tail", "r_hat"]
    assert_allclose(
        table.iloc[:, :4].T, [expected.mean(0), expected.std(0, ddof=1), *np.quantile(expected, [0.1, 0.9], 0)]
    )
    assert_allclose(fit.mean("b"), expected.mean(0)[:3])
    assert_allclose(fit.sd("sigma"), expected.std(0, ddof=1)[3])
    assert_allclose(fit.draws("mu"), np.dstack([draws["alpha"], draws["beta"]]) @ design(DATA).T)
    assert list(fit.summary().index) == ["alpha", "beta[age]", "beta[bmi]", "beta[bp]", "tau"]


def test_affine_quantities_are_exact_and_others_are_simulated_repeatably():
    factors, mean, cov = linear_block()
    fit = fit_of(LINEAR, DATA, "cavi", tau=GammaFactor(30.0, 10.0), **factors)
    rows = np.vstack([design(DATA, np.zeros((1, 3))), np.eye(4)[1:] / DATA["X"].std(0, ddof=1)[:, None], design(DATA)])
    law = stats.norm(rows @ mean, np.sqrt(np.diag(rows @ cov @ rows.T)))
    assert_allclose(fit.summary(["b0", "b", "mu"]).T, [law.mean(), law.std(), *law.interval(0.95)])
    tau = stats.gamma(30, scale=0.1)
    assert_allclose(fit.summary("tau").loc["tau"], [tau.mean(), tau.std(), *tau.interval(0.95)])
    assert fit.mean("sigma") == pytest.approx(tau.expect(lambda x: x**-0.5), abs=4 * fit.sd("sigma") / 4000**0.5)
    joint = np.column_stack([fit.draws("alpha")[0], fit.draws("beta")[0]])
    assert_allclose(fit.draws("mu")[0], joint @ design(DATA).T)
    assert (fit.q["tau"].family, fit.q["beta"].family) == ("Gamma", "MvNormal")
    assert "b" not in fit.q


def test_products_of_gaussians_are_not_taken_for_affine():
    text = "u ~ Normal(0, sd=1)\nv ~ Normal(0, sd=1)\nsquare = u * u\nproduct = u * v\ntwice = u + u - v"
    fit = fit_of(text, {}, "cavi", u=NormalFactor(0.0, 1.0), v=NormalFactor(0.0, 0.25))
    assert fit.mean("square") == pytest.approx(1, abs=0.1)
    assert fit.sd("product") == pytest.approx(2, abs=0.2)
    assert fit.sd("twice") == pytest.approx(8**0.5)


def test_a_wide_block_gives_an_exact_intercept():
    data, rng = linear_data(8, 1200), np.random.default_rng(3)
    x, diagonal = design(data), np.append(0, rng.uniform(50, 90, 1200))
    with np.errstate(all="ignore"):
        block = WideGaussian(x, 2.0, data["y"], diagonal, np.zeros(1201), 1)
    members = {"alpha": BlockMember(block, False, 0, ()), "beta": BlockMember(block, False, 1, (1200,))}
    fit = fit_of(LINEAR, data, "cavi", **members)
    weights = design(data, np.zeros((1, 1200)))[0]
    solved = np.linalg.solve(2 * x.T @ x + np.diag(diagonal), weights)
    assert_allclose([fit.mean("b0"), fit.sd("b0")], [solved @ x.T @ data["y"], np.sqrt(solved @ weights)])


@pytest.mark.parametrize("groups", [5, 10_001])
def test_sums_across_a_bordered_block(groups):
    text = (
        "data c[J]\nm ~ Flat()\na[J] ~ Normal(m, sd=1)\nr = where(c[1] > 0, -(c @ a) / 2, a[1]) + m\nhalf = m / 2 + m"
    )
    rng = np.random.default_rng(4)
    c, prec, cross = rng.uniform(1, 2, groups), rng.uniform(2, 3, groups), -np.ones(groups)
    block = BorderedGaussian(
        prec[:, None, None], c[:, None], cross[:, None, None], np.array([[groups * 1.0]]), np.ones(1)
    )
    fit = fit_of(text, {"c": c}, "cavi", a=BlockMember(block, False, 0, (groups,)), m=BlockMember(block, True, 0, ()))
    border = 1 / (groups - (1 / prec).sum())
    assert_allclose(fit.sd("r") ** 2, (c**2 / 4 / prec).sum() + border * (1 - (c / 2 / prec).sum()) ** 2)
    assert_allclose(fit.sd("half") ** 2, 2.25 * border)


def test_known_pieces_have_no_spread():
    text = "const J = 3\na[1] = 2\na[j] ~ Normal(0, sd=1) for j in 2..J\nr = sum(a[j] for j in J)"
    factor = PartlyKnownFactor(NormalFactor(1.0, 4.0, (3,)), np.array([False, True, True]), np.array([2.0, 0, 0]))
    fit = fit_of(text, {}, "cavi", a=factor)
    assert_allclose(fit.summary(["a", "r"])[["mean", "sd"]], [[2, 0], [1, 0.5], [1, 0.5], [4, 0.5**0.5]])


def test_discrete_latents():
    text = "const K = 3\nw[K] ~ Dirichlet(1)\nz ~ Categorical(w)\ns ~ Bernoulli(0.5)"
    factors = {"w": DirichletFactor(np.array([2.0, 3, 5]), (3,)), "z": CategoricalFactor(np.log([0.01, 0.29, 0.7]))}
    table = fit_of(text, {}, "cavi", s=BernoulliFactor(-5.0), **factors).summary()
    assert_allclose(table.loc["w[1]", ["lower", "upper"]].astype(float), stats.beta(2, 8).interval(0.95))
    assert table.loc["z", ["lower", "upper", "mode", "p_mode"]].tolist() == pytest.approx([2, 3, 3, 0.7])
    assert table.loc["s", ["lower", "upper"]].tolist() == [0, 0]
    z = np.random.default_rng(0).permutation([1] * 100 + [3] * 300).reshape(2, 200)
    assert fit_of(text, {}, z=z).summary("z").loc["z", ["lower", "upper", "mode", "p_mode"]].tolist() == [1, 3, 3, 0.75]


def test_missing_cells_alone_are_shown_and_are_simulated_if_they_have_no_factor():
    text = "data Y[N, T]\nY[n, t] ~ Normal(m[t], sd=2) for n in N, t in T\nm[T] ~ Flat()"
    fit = fit_of(text, {"Y": [[1, 2], [3, 4], [5, None]]}, "cavi", m=NormalFactor(np.array([0.0, 9.0]), 0.2, (2,)))
    table = fit.summary("Y")
    assert list(table.index) == ["Y[3,2]"]
    assert_allclose(table[["mean", "sd"]], [[9, 3]], atol=4 * 3 / 4000**0.5)
    assert_allclose(fit.mean("Y").ravel()[:5], [1, 2, 3, 4, 5])


def test_mistakes_get_a_cause_and_a_way_out():
    fit = fit_of(LINEAR, DATA, alpha=linear_draws()["alpha"])
    for call, message in [
        (lambda: fit.mean("b"), r'keep=\["beta"\]'),
        (lambda: fit.summary(["alpah"]), "Did you mean alpha"),
        (lambda: fit.summary(level=95), "between 0 and 1"),
        (lambda: fit.elbo, "no ELBO"),
    ]:
        with pytest.raises(DataError, match=message):
            call()
    with pytest.raises(InferenceError, match="before it had any draws"):
        fit_of(LINEAR, DATA, alpha=np.empty((2, 0))).summary()


def test_the_notebook_table_escapes_labels_and_shows_notes():
    data = {"X": pd.DataFrame(DATA["X"], columns=["<b>", "u\x1b[2J", "v"]), "y": DATA["y"]}
    fit = fit_of(LINEAR, data, fields={"notes": ["x < y"]}, **linear_draws())
    assert "beta[&lt;b&gt;]" in fit._repr_html_()
    assert "x &lt; y" in fit._repr_html_()
    assert "x < y" in repr(fit)
    assert "beta[u\\x1b[2J]" in repr(fit.summary())
