"""`model.conditional` against log joints written with scipy."""

import re
import subprocess
import sys

import numpy as np
import pytest
import sympy
from explain_support import ARRAYS, MODELS, build, random_state
from scipy import stats

import virdsl

X, y, d = ARRAYS["X"], ARRAYS["y"], ARRAYS["d"]
Z = (X - X.mean(0)) / X.std(0, ddof=1)


def gamma(x, shape, rate):
    return stats.gamma.logpdf(x, shape, scale=1 / rate).sum()


def normal(x, mean, prec):
    return stats.norm.logpdf(x, mean, prec**-0.5).sum()


def log_density(conditional, x, values):
    """Up to a constant, in the variable itself."""
    power = float(conditional.of.as_base_exp()[1])
    if power != 1:
        return log_density_of(conditional.family, x**power, values) + (power - 1) * np.log(x).sum()
    return log_density_of(conditional.family, x, values)


def log_density_of(family, x, v):
    match family:
        case "Normal":
            return normal(x, v["mean"], v["prec"])
        case "MvNormal":
            gap = (x - v["mean"]).reshape(v["prec"].shape[:-1])
            return -np.einsum("...i,...ij,...j", gap, v["prec"], gap).sum() / 2
        case "Gamma":
            return gamma(x, v["shape"], v["rate"])
        case "InvGamma":
            return stats.invgamma.logpdf(x, v["shape"], scale=v["scale"]).sum()
        case "GIG":
            return stats.geninvgauss.logpdf(x, v["p"], np.sqrt(v["a"] * v["b"]), scale=np.sqrt(v["b"] / v["a"])).sum()
        case "Beta":
            return stats.beta.logpdf(x, v["a"], v["b"]).sum()
        case "Bernoulli":
            return stats.bernoulli.logpmf(x, v["p"]).sum()
        case "Categorical":
            return np.log(v["p"][np.arange(len(x)), x.astype(int) - 1]).sum()
        case "Dirichlet":
            return stats.dirichlet.logpdf(x, v["alpha"])
        case "InvWishart":
            return stats.invwishart.logpdf(x, v["df"], v["scale"])
    assert family == "Wishart"
    return sum(stats.wishart.logpdf(m, df, np.linalg.inv(r)) for m, df, r in zip(x, v["df"], v["rate"], strict=True))


def check_ratios(model, data, state, other, log_joint):
    for name in state:
        conditional, moved = model.conditional(name), state | {name: other[name]}
        if conditional.family is not None:
            values = conditional.evaluate(data, state)
            assert values.keys() == conditional.parameters.keys()
            ratio = log_density(conditional, other[name], values) - log_density(conditional, state[name], values)
            assert ratio == pytest.approx(log_joint(moved) - log_joint(state), rel=1e-8), name


def regression_log_joint(response, prior, c, s):
    tau = s["tau"] if response == "lm" else 1.0
    eta = s["alpha"] + Z @ s["beta"]
    if response == "lm":
        total = normal(y, eta, tau) + gamma(tau, c["a_tau"], c["b_tau"])
    else:
        total = normal(s["z"], eta, 1.0) + normal(s["alpha"], 0, c["prec_alpha"])
    if prior == "ridge":
        return total + normal(s["beta"], 0, tau * s["lambda"]) + gamma(s["lambda"], c["a_lambda"], c["b_lambda"])
    if prior == "lasso":
        total += normal(s["beta"], 0, tau / s["s"]) + gamma(s["s"], 1, s["lambda2"] / 2)
        return total + gamma(s["lambda2"], c["a_lambda"], c["b_lambda"])
    total += normal(s["beta"], 0, tau * s["lambda"] * s["gamma"]) + gamma(s["gamma"], 0.5, s["nu"])
    total += gamma(s["nu"], 0.5, 1) + gamma(s["lambda"], 0.5, s["xi"])
    return total + gamma(s["xi"], 0.5, c["scale_global"] ** -2)


@pytest.mark.parametrize("prior", ["ridge", "lasso", "hs"])
@pytest.mark.parametrize("response", ["lm", "probit"])
def test_the_regressions_of_the_library(response, prior):
    model = virdsl.load(f"{response}_{prior}")
    names = [name for name, variable in model._graph.variables.items() if variable.role == "const"]
    constants = {name: 0.7 + place / 3 for place, name in enumerate(names)}
    data = {"X": X, "y": y if response == "lm" else d} | constants
    state, other = (random_state(model, data, seed) for seed in (1, 2))
    for values in (state, other) if response == "probit" else ():
        values["z"] = np.abs(values["z"]) * (2 * d - 1)
    assert all(model.conditional(name).family for name in state)
    check_ratios(model, data, state, other, lambda s: regression_log_joint(response, prior, constants, s))


@pytest.mark.parametrize("name", MODELS)
def test_other_structures_against_the_interpreter(name):
    model, data, state = build(name)
    check_ratios(model, data, state, random_state(model, data, 2), lambda s: model.log_joint(data, s))


def test_two_paths_to_one_variable_add_up():
    model = virdsl.parse("data y\nb ~ Normal(0, sd=1)\nu = b\nv = b\ny ~ Normal(u + v, sd=1)")
    values = model.conditional("b").evaluate({"y": 1}, {})
    assert values == {"mean": pytest.approx(0.4), "prec": 5}
    assert all(type(value) is float for value in values.values())


def test_no_data_value_decides_the_form():
    model = virdsl.parse("data c[N]\ndata y[N]\nb ~ Normal(0, sd=1)\ny[n] ~ Normal(c[n] * b, sd=1) for n in N")
    assert model.conditional("b").evaluate({"c": [1, 3], "y": [0, 0]}, {})["prec"] == 11


def test_parameters_are_sympy_whatever_the_names():
    text = "data S[N]\nconst I = 2\nconst E = 3\nlambda ~ Gamma(I, rate=E)\nS ~ Normal(0, prec=lambda)"
    conditional = virdsl.parse(text).conditional("lambda")
    shape, size, rate, n = sympy.symbols("I N E n")
    assert (conditional.family, conditional.of, conditional.lower, conditional.upper) == (
        "Gamma",
        sympy.Symbol("lambda"),
        None,
        None,
    )
    assert conditional.parameters["shape"] == shape + size / 2
    assert (
        conditional.parameters["rate"]
        == rate + sympy.Sum(sympy.IndexedBase(sympy.Symbol("S"))[n] ** 2, (n, 1, size)) / 2
    )


@pytest.mark.parametrize(("name", "variable"), [("pairs", "s"), ("walk", "u")])
def test_a_symbolic_precision_has_the_numeric_one_as_its_value(name, variable):
    model, data, state = build(name)
    conditional = model.conditional(variable)
    scalars = {sympy.Symbol(key): float(value) for key, value in state.items() if value.ndim == 0}
    matrix = conditional.parameters["prec"].subs(scalars | {sympy.Symbol("N"): 7, sympy.Symbol("J"): 4})
    cells = {sympy.IndexedBase(sympy.Symbol(key))[n + 1]: data[key][n] for key in data for n in range(7)}
    for row, column in [(0, 0), (2, 1), (1, 3), (3, 3)]:
        value = float(matrix[row, column].doit().subs(cells))
        assert value == pytest.approx(conditional.evaluate(data, state)["prec"][row, column])


def test_powers_and_bounds_are_on_the_scale_of_what_has_the_family():
    conditional = virdsl.parse("data y[N]\ny ~ Normal(0, sd=sigma)\nsigma ~ Uniform(2, 10)").conditional("sigma")
    assert (conditional.family, conditional.of) == ("InvGamma", sympy.Symbol("sigma") ** 2)
    assert (conditional.lower, conditional.upper) == (4, 100)


def test_a_threshold_bounds_each_element_on_one_side():
    conditional = virdsl.load("probit_ridge").conditional("z")
    cell = sympy.IndexedBase(sympy.Symbol("y"))[sympy.Symbol("n")]
    bounds = [(conditional.lower.subs(cell, value), conditional.upper.subs(cell, value)) for value in (0, 1)]
    assert bounds == [(-sympy.oo, 0), (0, sympy.oo)]


def test_auxiliary_variables_are_variables():
    model = virdsl.parse("data X[N, P]\ndata y[N]\ny ~ Bernoulli(expit(X @ b))\nb[P] ~ Normal(0, sd=1)")
    data, b, omega = {"X": X, "y": d}, np.array([1, -2, 0.5]), np.exp(y)
    values = model.conditional("omega_y").evaluate(data, {"b": b})
    np.testing.assert_allclose(values["tilt"], np.abs(X @ b))
    np.testing.assert_array_equal(values["shape"], np.ones(7))
    values = model.conditional("b").evaluate(data, {"omega_y": omega})
    np.testing.assert_allclose(values["prec"], X.T * omega @ X + np.eye(3))
    np.testing.assert_allclose(values["prec"] @ values["mean"], X.T @ (d - 0.5))
    with pytest.raises(virdsl.DataError, match=r"no value for `omega_y`.*auxiliary"):
        model.conditional("b").evaluate(data, {"b": b})
    with pytest.raises(virdsl.DataError, match=re.escape("shape (7,)")):
        model.conditional("b").evaluate(data, {"omega_y": b})


def test_missing_cells_drop_out_and_follow_their_own_distribution():
    model = virdsl.parse("data y[N]\ny ~ Normal(mu, sd=2)\nmu ~ Normal(0, sd=1)")
    data = {"y": [1.0, None, 3.0]}
    assert model.conditional("mu").evaluate(data, {}) == pytest.approx({"mean": 1 / 1.5, "prec": 1.5})
    values = model.conditional("y", data).evaluate(data, {"mu": 5})
    assert (values["mean"].tolist(), values["prec"].tolist()) == ([5] * 3, [0.25] * 3)


def test_known_cells_are_conditioned_on():
    text = "data y[N]\nu[1] = 2\nu[n] ~ Normal(u[n - 1], sd=1) for n in 2..N\ny ~ Normal(u, sd=1)"
    values = virdsl.parse(text).conditional("u").evaluate({"y": [9, 1, 4]}, {})
    prec = np.array([[3, -1], [-1, 2]])
    np.testing.assert_allclose(values["prec"][1:, 1:], prec)
    np.testing.assert_allclose(values["mean"], [2, *np.linalg.solve(prec, [1 + 2, 4])])


def test_stick_breaking_gives_the_beta_shapes_of_its_breaks():
    model = virdsl.parse("const K = 4\nconst N = 5\nw[K] ~ StickBreaking(2.5)\nz[N] ~ Categorical(w)")
    values = model.conditional("w").evaluate({}, {"z": [1, 1, 2, 4, 4]})
    assert (values["a"].tolist(), values["b"].tolist()) == ([3, 2, 1], [5.5, 4.5, 4.5])
    with pytest.raises(virdsl.DataError, match="positions from 1 to 4"):
        model.conditional("w").evaluate({}, {"z": [0, 0, 1, 3, 3]})


def test_the_fallback_has_no_family():
    model, data, state = build("counts")
    conditional = model.conditional("a")
    assert (conditional.family, conditional.parameters) == (None, {})
    with pytest.raises(virdsl.ModelError, match="no conjugate family"):
        conditional.evaluate(data, state)


def test_generating_and_explaining_do_not_import_sympy():
    code = "import sys, virdsl; m = virdsl.load('lm_hs'); m.generate(); m.explain(); sys.exit('sympy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
