"""Formulas against least squares, likelihoods written with scipy, and R's design matrices."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy import special, stats

import virdsl
from virdsl.cli import main
from virdsl.language.terms.notation import Column, parse_formula, spelt

RNG = np.random.default_rng(2)
ROWS = 120
TABLE = pd.DataFrame(
    {
        "x": RNG.normal(50, 10, ROWS),
        "z": RNG.uniform(1, 6, ROWS),
        "a": np.resize(["p", "q", "r"], ROWS),
        "b": np.resize(["u", "v"], ROWS),
        "g": RNG.integers(10, 18, ROWS),
    }
)
TABLE["y"] = 0.1 * TABLE["x"] + (TABLE["a"] == "q") + RNG.normal(size=8)[TABLE["g"] - 10] + RNG.normal(size=ROWS)


def bound(formula, table=TABLE, **options):
    return virdsl.from_formula(formula, table, **options)._bind(table, {})


@pytest.mark.parametrize(
    "right, names",
    [
        ("a * b", "a=q a=r b=v a=q:b=v a=r:b=v"),
        ("0 + a + b", "a=p a=q a=r b=v"),
        ("x + a - 1", "x a=p a=q a=r"),
        ("a:x", "a=p:x a=q:x a=r:x"),
        ("x + a:x", "x x:a=q x:a=r"),
        ("a / b", "a=q a=r a=p:b=v a=q:b=v a=r:b=v"),
        ("a + b %in% a", "a=q a=r a=p:b=v a=q:b=v a=r:b=v"),
        ("a:b", "a=q:b=u a=r:b=u a=p:b=v a=q:b=v a=r:b=v"),
        ("(x + z + b)^2 - x:z", "x z b=v x:b=v z:b=v"),
        ("x:z + x:b", "x:z x:b=u x:b=v"),
        (". - z + (1 | g)", "x a=q a=r b=v"),
        ("relevel(factor(a), ref = 'r') + C(g > 13)", "a=p a=q g_>_13=1"),
    ],
)
def test_terms_give_the_columns_that_r_gives(right, names):
    assert [name.replace(" ", "_") for name in bound(f"y ~ {right}").labels["P"]] == names.split()


def test_columns_hold_what_their_terms_say():
    x, z, a = TABLE["x"], TABLE["z"], TABLE["a"]
    terms = {
        "log(z)": np.log(z),
        "I(-x^2 / (z - 9) - (1 - z))": -(x**2) / (z - 9) - (1 - z),
        "scale(x)": (x - x.mean()) / x.std(),
        "ifelse(a == 'q' | z > 5, x, 1e-1)": np.where((a == "q") | (z > 5), x, 0.1),
        "I(g %in% c(10, 12))": TABLE["g"].isin([10, 12]),
        "pmin(z, 3):I(a != 'p')": np.minimum(z, 3) * (a != "p"),
    }
    assert_allclose(bound(f"y ~ {' + '.join(terms)}").values["X"], np.column_stack(list(terms.values())))


@pytest.mark.parametrize("method", ["gibbs", "cavi", "svi"])
def test_a_linear_model_is_least_squares(method):
    design = np.c_[np.ones(ROWS), TABLE["x"], TABLE["b"] == "v", TABLE["x"] * (TABLE["b"] == "v")]
    options = {"gibbs": {"cores": 1, "chains": 2, "warmup": 20}, "cavi": {}, "svi": {"n_iter": 50}}[method]
    fit = getattr(virdsl.from_formula("y ~ x * b", TABLE), method)(TABLE, seed=1, **options)
    table = fit.summary(["b0", "b"])
    assert (abs(table["mean"] - np.linalg.lstsq(design, TABLE["y"])[0]) < 0.1 * table["sd"]).all()


def test_the_prior_does_not_flatten_a_curve_in_years():
    table = TABLE.assign(year=2000 + TABLE["z"], y=TABLE["y"] + 3 * (TABLE["z"] - 3) ** 2)
    fit = virdsl.from_formula("y ~ year + I(year^2)", table).cavi(table, seed=1)
    assert abs(fit.mean("b")[1] - np.polyfit(table["z"], table["y"], 2)[0]) < 0.1 * fit.sd("b")[1]
    with pytest.warns(virdsl.VirWarning, match=r"I\(year - 200"):
        virdsl.from_formula("y ~ (year | g)", table)


def test_units_change_the_answer_by_their_factor_alone():
    def predicted(table):
        fit = virdsl.from_formula("y ~ x + s(z, k=5) + (x || g)", table).cavi(table, seed=1)
        return fit.mean("mu"), fit.sd("mu"), fit.mean("b")

    first, second = (
        predicted(TABLE),
        predicted(TABLE.assign(x=TABLE["x"] * 1e3, z=TABLE["z"] / 1e3, y=TABLE["y"] * 1e6)),
    )
    # Each fit stops within 0.05 sd of its fixed point.
    assert (abs(second[0] / 1e6 - first[0]) < 0.1 * first[1]).all()
    assert_allclose(second[1] / 1e6, first[1], rtol=0.05)
    assert_allclose(second[2] / 1e3, first[2], rtol=0.01)


COUNTS, SHARES, TIMES = RNG.integers(0, 9, ROWS), RNG.uniform(0.1, 0.9, ROWS), RNG.gamma(2, size=ROWS)
OUTCOMES = TABLE.assign(k=COUNTS, rest=9 - COUNTS, share=SHARES, t=TIMES, status=1 + COUNTS % 2, side=COUNTS % 3 - 1)
CASES = {
    "y ~ x": ("student", None, {"sigma": 2, "nu": 4}, lambda e: stats.t(4, e, 2).logpdf(TABLE["y"])),
    "b ~ x": ("binomial", "probit", {}, lambda e: stats.bernoulli(stats.norm.cdf(e)).logpmf(TABLE["b"] == "v")),
    "cbind(k, rest) ~ x": ("binomial", None, {}, lambda e: stats.binom(9, special.expit(e)).logpmf(COUNTS)),
    "k | trials(12) ~ x": ("binomial", "cloglog", {}, lambda e: stats.binom(12, -np.expm1(-np.exp(e))).logpmf(COUNTS)),
    "k ~ x + offset(log(z))": ("poisson", None, {}, lambda e: stats.poisson(np.exp(e) * TABLE["z"]).logpmf(COUNTS)),
    "k ~ x": ("negbinomial", None, {"size": 3}, lambda e: stats.nbinom(3, 3 / (3 + np.exp(e))).logpmf(COUNTS)),
    "t | weights(z) ~ x": (
        "gamma",
        None,
        {"shape": 3},
        lambda e: TABLE["z"] * stats.gamma(3, 0, np.exp(e) / 3).logpdf(TIMES),
    ),
    "share ~ x": (
        "beta",
        None,
        {"phi": 5},
        lambda e: stats.beta(5 * special.expit(e), 5 * special.expit(-e)).logpdf(SHARES),
    ),
    "Surv(t, status) ~ x": (
        "weibull",
        None,
        {"shape": 2},
        lambda e: np.where(COUNTS % 2, (law := stats.weibull_min(2, 0, np.exp(e))).logpdf(TIMES), law.logsf(TIMES)),
    ),
    "t | cens(side) ~ x": (
        "lognormal",
        None,
        {"sigma": 2},
        lambda e: np.choose(
            COUNTS % 3, [(law := stats.lognorm(2, 0, np.exp(e))).logcdf(TIMES), law.logpdf(TIMES), law.logsf(TIMES)]
        ),
    ),
}


@pytest.mark.parametrize("formula", CASES)
def test_each_family_has_its_likelihood(formula):
    """Between two slopes that the prior cannot tell apart, the log joint changes as the likelihood does."""
    family, link, own, density = CASES[formula]
    model, z = virdsl.from_formula(formula, OUTCOMES, family, link), stats.zscore(TABLE["x"], ddof=1)
    up, down = (model.log_joint(OUTCOMES, {"alpha": 0.2, "beta": [slope], **own}) for slope in (0.3, -0.3))
    assert up - down == pytest.approx(density(0.2 + 0.3 * z).sum() - density(0.2 - 0.3 * z).sum())


def test_ordinal_and_categorical_fits_give_back_the_shares():
    table = pd.DataFrame({"grade": ["low", "mid", "high"] * 2, "f": [*"aaabbb"], "n": [500, 300, 200, 200, 300, 500]})
    for left, family in (("ordered(grade, c('low', 'mid', 'high'))", "ordinal"), ("grade", "categorical")):
        fit = virdsl.from_formula(f"{left} | weights(n) ~ f", table, family).cavi(table, seed=1)
        shares = fit.predict({"f": ["a", "b"]})["grade"][["p[low]", "p[mid]", "p[high]"]]
        assert_allclose(shares.to_numpy().ravel(), table["n"] / 1000, atol=0.01)


@pytest.mark.parametrize(
    "prior, library", [("ridge", "logit_ridge"), ("lasso", "logit_lasso"), ("horseshoe", "logit_hs")]
)
def test_shrinkage_priors_are_the_library_s(prior, library):
    table = TABLE[["x", "z"]].assign(y=TABLE["y"] > 5)
    own, theirs = virdsl.from_formula("y ~ .", table, "bernoulli", prior=prior), virdsl.load(library)
    shapes = {name: v.axes for name, v in theirs._graph.variables.items() if v.role == "latent"}
    states = [
        {name: RNG.uniform(0.5, 2, (2,) * len(axes)) for name, axes in shapes.items()} | {"alpha": 0} for _ in "ab"
    ]
    gaps = [own.log_joint(table, state) - theirs.log_joint(table, state) for state in states]
    assert gaps[0] == pytest.approx(gaps[1])


@pytest.mark.parametrize(
    "name", ["yield", "dry weight", "Sepal.Length", "in", "N", "mu", "2nd", 'a "b"\\ `c\n# d', "é%"]
)
def test_any_column_name_works_in_any_role(name):
    quoted = spelt(Column(name))
    assert parse_formula(quoted) == Column(name)
    expected = bound("y ~ x + (1 | g)")
    for old in "yxg":
        table = TABLE.rename(columns={old: name})
        for data in (table, {column: table[column].to_numpy() for column in table if column not in ("a", "b", "z")}):
            found = bound("y ~ x + (1 | g)".replace(old, quoted), data).values
            for role in ("y", "X", "g"):
                assert any(np.array_equal(values, expected.values[role]) for values in found.values())


def test_a_saved_fit_predicts_new_rows_and_groups_in_a_new_process(tmp_path):
    table = TABLE.rename(columns={"y": "dry weight"})
    text = str(virdsl.from_formula("`dry weight` ~ scale(x) * a + (1 | g/b)", table))
    fit = virdsl.parse(text).cavi(table, seed=1)
    new = TABLE[:2].drop(columns="y").assign(g=[TABLE["g"][0], 99])
    with pytest.warns(virdsl.VirWarning, match="New groups"):
        expected = fit.predict(new)["dry weight"]
    assert expected["mean"].iloc[0] == pytest.approx(fit.mean("mu")[0], abs=1e-6)
    assert np.diff(expected["upper"] - expected["lower"]) > 0.3
    fit.save(tmp_path / "fit.npz")
    new.to_csv(tmp_path / "new.csv", index=False)
    command = [sys.executable, "-m", "virdsl", "predict", tmp_path / "fit.npz", "--data", tmp_path / "new.csv"]
    subprocess.run([*command, "-o", tmp_path / "out.csv"], check=True, capture_output=True)
    assert_allclose(pd.read_csv(tmp_path / "out.csv", index_col=0), expected)
    with pytest.raises(virdsl.DataError, match="'s', which the fit did not see"):
        fit.predict(new.assign(a="s"))
    with pytest.raises(virdsl.DataError, match="needs the column 'x'"):
        fit.predict(new.drop(columns="x"))


def test_streaming_finds_the_same_combinations(tmp_path):
    table = pd.concat([TABLE] * 12).query("not (a == 'r' and b == 'v') and not (g == 17 and b == 'v')").sort_values("g")
    table.to_csv(path := tmp_path / "rows.csv", index=False)
    model = virdsl.from_formula("log(y + 9) ~ a * b + C(g):x + (1 | g:b)", path)
    whole, parts = (model.cavi(path, stream=stream, seed=1, max_iter=8, rel_tol=0) for stream in (False, True))
    assert whole._dataset.labels == parts._dataset.labels
    assert len(parts._dataset.labels["J_g_b"]) == 15 and "a=r:b=v" not in parts._dataset.labels["P"]
    first, second = (fit.predict(table[::40], stream=fit is parts)["log_y_9"]["mean"] for fit in (whole, parts))
    assert_allclose(first, second, atol=2e-3)
    with pytest.raises(virdsl.DataError, match="a combination that the fit did not see"):
        parts.predict(table[:1].assign(a="r", b="v"))
    with pytest.raises(virdsl.DataError, match="needs all the rows"):
        virdsl.from_formula("y ~ scale(x)", path).cavi(path, stream=True)


@pytest.mark.parametrize(
    "formula, options, message",
    [
        ("y ~ xx", {}, "Did you mean 'x'"),
        ("y ~ x +", {}, "ends too soon"),
        ("y ~ x z", {}, "backquotes"),
        ("y + x", {}, "no `~`"),
        ("y ~ x^2", {}, r"I\(x\^2\)"),
        ("y ~ 2 * x", {}, "not a term"),
        ("y ~ print(x)", {}, r"print\(\) cannot be used"),
        ("y ~ a:s(x)", {}, "by itself"),
        ("y ~ y", {}, "both sides"),
        ("y ~ log(x - 50)", {}, "makes log.* undefined"),
        ("y ~ I(a == 'Q')", {}, "Did you mean 'q'"),
        ("y ~ log(a)", {}, "not a number"),
        ("y | cens(g) ~ x", {}, "its codes are"),
        ("y | cens(2 * (z > 3)) ~ x", {}, "its codes are"),
        ("Surv(z, (z > 2) + (z > 4)) ~ x", {"family": "weibull"}, "0 and 1, or 1 and 2"),
        ("y | trials(g) ~ x", {}, "no trials"),
        ("a ~ x", {"family": "ordinal"}, r"ordered\("),
        ("y ~ x", {"family": "poison"}, "Did you mean 'poisson'"),
        ("y ~ x", {"link": "logit"}, "identity, log"),
        ("b ~ x", {}, "Give the family bernoulli"),
        ("g ~ x", {"family": "binomial"}, "trials"),
        ("y ~ 1", {"prior": "lasso"}, "no coefficients"),
    ],
)
def test_mistakes_are_explained(formula, options, message):
    with pytest.raises(virdsl.VirError, match=message):
        bound(formula, **options)


def test_a_missing_cell_is_named_or_dropped():
    table = TABLE.assign(a=TABLE["a"].where(TABLE.index != 4))
    model = virdsl.from_formula("y ~ x + x:a", table)
    with pytest.raises(virdsl.DataError, match="row 5, column 'a'"):
        model.cavi(table)
    assert model._bind(table, {"drop_missing": True}).sizes["N"] == ROWS - 1


def test_prediction_needs_no_column_that_only_the_left_side_reads():
    table = TABLE.assign(g=TABLE["g"] / 2)
    fit = virdsl.from_formula("I(y / x) | cens(z > x / 9) ~ x + (1 | g)", table).cavi(table, seed=1)
    assert_allclose(fit.predict(table[["x", "g"]])["y_x"]["mean"], fit.mean("mu"), atol=1e-8)


def test_from_is_still_a_name():
    text = 'data from[N] from "x"\ndata y[N]\ndata w[N] in from2 from "g"\ny ~ Normal(from * u[w], sd=1)\n'
    model = virdsl.parse(text + "u[from2] ~ Normal(0, sd=1)")
    assert_allclose(model._bind(TABLE, {}).values["from"], TABLE["x"])
    assert_allclose(model._bind(TABLE, {"bind": {"from": "z"}}).values["from"], TABLE["z"])


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("rows.csv", index=False)
    formula, fit = (
        ["--formula", "y ~ x * b", "--data", "rows.csv"],
        ["--method", "cavi", "--seed", "1", "--format", "csv"],
    )

    def run(*arguments):
        return CliRunner().invoke(main, arguments, catch_exceptions=False)

    assert run("convert", *formula, "-o", "kept.vir").exit_code == 0
    assert "x:b=v" in run("fit", *formula, *fit).stdout == run("fit", "kept.vir", "--data", "rows.csv", *fit).stdout
    assert run("fit", "kept.vir", *formula).exit_code == run("fit", "kept.vir", "--family", "poisson").exit_code == 2


def test_censoring_codes_may_be_computed():
    codes = (TABLE["z"] > 5) * 1 - (TABLE["z"] < 2)
    table, state = TABLE.assign(c=codes), {"alpha": 5, "beta": [1], "sigma": 2}
    given, computed = (virdsl.from_formula(f"y | cens({c}) ~ x", table) for c in ("c", "(z > 5) - (z < 2)"))
    assert computed.log_joint(table, state) == pytest.approx(given.log_joint(table, state))


@pytest.mark.parametrize("codes", [[0, 1, -1], ["none", "right", "left"], ["none", "right", "interval"]])
def test_a_censoring_code_that_the_first_table_lacked_is_refused(codes):
    model = virdsl.from_formula("y | cens(c) ~ x", TABLE.assign(c=np.resize(codes[:2], ROWS)))
    with pytest.raises(virdsl.DataError, match=str(codes[2])):
        model.cavi(TABLE.assign(c=np.resize(codes, ROWS)))


@pytest.mark.parametrize("negated", ["!seen", "!z > 3", "!(z > 3) & x != 1e9", "!!!seen"])
def test_negation_has_the_precedence_of_r(negated):
    table, state = TABLE.assign(seen=TABLE["z"] > 3), {"alpha": 5, "beta": [1], "sigma": 2}
    plain, found = (virdsl.from_formula(f"y | cens({c}) ~ x", table) for c in ("z <= 3", negated))
    assert found.log_joint(table, state) == pytest.approx(plain.log_joint(table, state))


def test_a_slope_of_two_labels_has_one_correlation():
    assert "cor_g = R_g[1, 2]" in str(virdsl.from_formula("y ~ b + (b | g)", TABLE))
