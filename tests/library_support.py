"""Simulated data with known truth for every library model, written with numpy alone."""

from dataclasses import dataclass

import numpy as np
from scipy import signal, special

B0, B = 0.5, np.array([1.0, 0.0, -0.7, 0.0])
X_SCALE, X_SHIFT = np.array([1.0, 50.0, 0.02, 3.0]), np.array([0.0, 200.0, 0.0, -1.0])


@dataclass
class Case:
    """`expected` is the true mean of the response for each row of `new`, or the chance of each of its labels."""

    data: dict
    truth: dict
    response: str
    new: dict | None = None
    expected: np.ndarray | None = None
    forecast: bool = False


def design(rng, rows):
    """Predictors in unlike units, the linear predictor, and the true coefficients in those units."""
    unit = rng.normal(size=(rows, len(B)))
    slopes = B / X_SCALE
    return unit * X_SCALE + X_SHIFT, B0 + unit @ B, {"b0": B0 - X_SHIFT @ slopes, "b": slopes}


def scaled(truth, unit):
    return {name: value * unit for name, value in truth.items()}


def linear(rng, rows, unit):
    X, eta, truth = design(rng, rows)
    y = unit * (eta + 0.8 * rng.normal(size=rows))
    return Case({"X": X, "y": y}, scaled(truth, unit), "y", {"X": X[:20]}, unit * eta[:20])


def robust(rng, rows, unit):
    X, eta, truth = design(rng, rows)
    y = unit * (eta + 0.8 * rng.standard_t(4, size=rows))
    return Case({"X": X, "y": y}, scaled(truth | {"sigma": 0.8}, unit), "y", {"X": X[:20]}, unit * eta[:20])


def selection(rng, rows, unit):
    case = linear(rng, rows, unit)
    case.truth["sigma"] = 0.8 * unit
    return case


def tobit(rng, rows, unit):
    case = selection(rng, rows, unit)
    case.data["y"] = np.maximum(case.data["y"], 0)
    return case


def binary(link):
    def make(rng, rows, unit):
        X, eta, truth = design(rng, rows)
        X, truth["b"] = X * unit, truth["b"] / unit
        return Case({"X": X, "y": 1.0 * (rng.random(rows) < link(eta))}, truth, "y", {"X": X[:20]}, link(eta[:20]))

    return make


def counts(rng, rows, unit):
    X, eta, truth = design(rng, rows)
    exposure = rng.uniform(1, 3, size=rows)
    mean = exposure * np.exp(eta)
    y = rng.negative_binomial(3, 3 / (3 + mean))
    truth |= {"b0": truth["b0"] - np.log(unit), "r": 3}
    new = {"X": X[:20], "exposure": unit * exposure[:20]}
    return Case({"X": X, "y": y, "exposure": unit * exposure}, truth, "y", new, mean[:20])


def mixed_or_not(rng, rows, mixed):
    """If `mixed`, the rows fall in 25 groups, each with an effect of its own."""
    X, eta, truth = design(rng, rows)
    if not mixed:
        return {"X": X}, eta, truth
    group = np.arange(rows) % 25
    eta = eta + rng.normal(0, 0.6, size=25)[group]
    return {"X": X, "group": np.char.add("g", group.astype(str))}, eta, truth | {"sigma_group": 0.6}


def first_rows(given):
    return {name: value[:20] for name, value in given.items()}


def poisson(mixed):
    def make(rng, rows, unit):
        given, eta, truth = mixed_or_not(rng, rows, mixed)
        exposure = rng.uniform(1, 3, size=rows)
        given["exposure"], truth["b0"], mean = unit * exposure, truth["b0"] - np.log(unit), exposure * np.exp(eta)
        return Case(given | {"y": rng.poisson(mean)}, truth, "y", first_rows(given), mean[:20])

    return make


def logit_mixed(rng, rows, unit):
    given, eta, truth = mixed_or_not(rng, rows, mixed=True)
    given["X"], truth["b"], chance = given["X"] * unit, truth["b"] / unit, special.expit(eta)
    return Case(given | {"y": 1.0 * (rng.random(rows) < chance)}, truth, "y", first_rows(given), chance[:20])


def ordinal(rng, rows, unit):
    X, eta, truth = design(rng, rows)
    cut = np.array([-1.0, 0.5, 2.5])
    y, mean = 1 + np.digitize(eta + rng.logistic(size=rows), cut), 1 + special.expit(eta[:20, None] - cut).sum(axis=1)
    truth = {"cut": cut - truth["b0"], "b": truth["b"] / unit}
    return Case({"X": X * unit, "y": y}, truth, "y", {"X": X[:20] * unit}, mean)


def multinomial(rng, rows, unit):
    X, eta, truth = design(rng, rows)
    shares = np.array([0, 1, -0.7])
    y = np.array(["bus", "car", "train"])[(np.outer(eta, shares) + rng.gumbel(size=(rows, 3))).argmax(axis=1)]
    truth = {"b0": shares * truth["b0"], "B": np.outer(shares, truth["b"]) / unit}
    chances = special.softmax(np.outer(eta[:20], shares), axis=1)
    return Case({"X": X * unit, "y": y}, truth, "y", {"X": X[:20] * unit}, chances)


def quantile(rng, rows, unit):
    X, eta, truth = design(rng, rows)
    y = unit * (eta + 0.2 * (rng.exponential(size=rows) / 0.75 - rng.exponential(size=rows) / 0.25))
    mean = unit * (eta[:20] + 0.2 * (1 / 0.75 - 1 / 0.25))
    return Case({"X": X, "y": y, "level": 0.75}, scaled(truth | {"sigma": 0.2}, unit), "y", {"X": X[:20]}, mean)


def survival(rng, rows, unit):
    X, eta, truth = design(rng, rows)
    time, end = np.exp(eta + 0.5 * rng.normal(size=rows)), np.exp(rng.normal(1.3, 1, size=rows))
    data = {"X": X, "time": unit * np.minimum(time, end), "event": 1.0 * (time <= end)}
    truth |= {"b0": truth["b0"] + np.log(unit), "tau": 4}
    return Case(data, truth, "time", {"X": X[:20]}, unit * np.exp(eta[:20] + 0.5**2 / 2))


def multivariate(threshold):
    def make(rng, rows, unit):
        X = rng.normal(size=(rows, 2)) * [1, 20] + [0, 30]
        slopes, b0 = np.array([[0.8, 0], [0, 0.03], [-0.5, 0.02], [0.3, -0.02], [0, 0]]), np.linspace(-0.5, 0.5, 5)
        loadings = np.array([0.8, 0.7, -0.6, 0.5, 0.7])
        cov = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
        eta = b0 + X @ slopes.T
        Y = rng.multivariate_normal(np.zeros(5), cov, size=rows) + eta
        if threshold:
            truth = {"b0": b0, "B": slopes / unit, "R": cov}
            return Case({"X": X * unit, "Y": 1.0 * (Y > 0)}, truth, "Y", {"X": X[:20] * unit}, special.ndtr(eta[:20]))
        truth = {"b0": b0 * unit, "B": slopes * unit, "Sigma": cov * unit**2}
        return Case({"X": X, "Y": Y * unit}, truth, "Y", {"X": X[:20]}, eta[:20] * unit)

    return make


def varying_intercept(rng, rows, unit):
    given, eta, truth = mixed_or_not(rng, rows, mixed=True)
    data = given | {"y": unit * (eta + 0.8 * rng.normal(size=rows))}
    return Case(data, scaled(truth | {"sigma": 0.8}, unit), "y", first_rows(given), unit * eta[:20])


def varying_slope(rng, rows, unit):
    x, group = rng.normal(10, 2, size=rows), np.arange(rows) % 25
    lines = rng.multivariate_normal([3, 0.5], [[1, 0.15], [0.15, 0.09]], size=25)[group]
    eta = lines[:, 0] + lines[:, 1] * (x - 10)
    data = {"x": x, "y": unit * (eta + 0.5 * rng.normal(size=rows)), "group": group + 1}
    truth = scaled({"b0": -2, "b": 0.5, "sigma": 0.5, "sd_level": 1, "sd_slope": 0.3}, unit) | {"correlation": 0.5}
    return Case(data, truth, "y", {"x": x[:20], "group": group[:20] + 1}, unit * eta[:20])


def local_level(rng, rows, unit):
    level = 10 + np.cumsum(0.3 * rng.normal(size=rows))
    truth = scaled({"level": level, "sigma": 0.5, "sigma_level": 0.3}, unit)
    return Case({"y": unit * (level + 0.5 * rng.normal(size=rows))}, truth, "y", None, unit * level)


def regimes(rng, rows, unit):
    regime = np.cumsum(rng.random(rows) < 0.1) % 2
    centre, spread = np.array([1.0, 4.0]), np.array([0.5, 1.0])
    truth = scaled({"centre": centre, "spread": spread}, unit) | {"transition": np.array([[0.9, 0.1], [0.1, 0.9]])}
    return Case({"y": unit * rng.normal(centre[regime], spread[regime])}, truth, "y", None, unit * centre[regime])


def seasons(rng, rows, unit):
    level, season = 10 + np.cumsum(rng.normal(0.1, 0.3, size=rows)), np.resize([2.0, -1.0, 0.5, -1.5], rows)
    truth = scaled({"level": level, "season": season, "drift": 0.1, "sigma": 0.5, "sigma_level": 0.3}, unit)
    y = unit * (level + season + 0.5 * rng.normal(size=rows))
    return Case({"y": y, "period": 4}, truth, "y", None, unit * (level + season))


def returns(rng, rows, unit):
    h = signal.lfilter([0.3], [1, -0.95], rng.normal(size=rows))
    truth = {"persistence": 0.95, "sigma": 0.3}
    return Case({"y": unit * rng.normal(1, np.exp(h / 2))}, truth, "y", None, np.full(rows, unit))


def process(rng, rows, unit):
    """A fifth of the rows, since the cost is cubic."""
    case = spline(rng, rows // 5, unit)
    return Case(case.data, {"sigma": 0.3 * unit}, "y", case.new, case.expected, forecast=True)


def sites(rng, rows, unit):
    X, eta, truth = design(rng, rows)
    given, chance = {"X": X * unit, "visits": rng.integers(2, 6, size=rows)}, special.expit(eta)
    y = rng.binomial(given["visits"], 0.4 * (rng.random(rows) < chance))
    truth |= {"b": truth["b"] / unit, "detection": 0.4}
    return Case(given | {"y": y}, truth, "y", first_rows(given), (0.4 * chance * given["visits"])[:20])


def areas(rng, rows, unit):
    cells = np.arange(100).reshape(10, 10)
    pairs = {"node1": np.r_[cells[1:].flat, cells[:, 1:].flat], "node2": np.r_[cells[:-1].flat, cells[:, :-1].flat]}
    risk = np.exp(
        0.5 * np.sin(cells // 10 / 2) + 0.5 * np.cos(cells % 10 / 2) + 0.2 * rng.normal(size=(10, 10))
    ).ravel()
    given = {"area": (area := np.arange(rows) % 100), "expected": (expected := rng.uniform(5, 50, rows)) * unit}
    mean = expected * risk[area]
    return Case(given | pairs | {"y": rng.poisson(mean)}, {"risk": risk / unit}, "y", first_rows(given), mean[:20])


def smooth_curve(x):
    return np.sin(2 * np.pi * x) + 2 * np.exp(-30 * (x - 0.5) ** 2)


def spline(rng, rows, unit):
    x, grid = rng.random(rows), np.linspace(0.05, 0.95, 20)
    y = unit * (smooth_curve(x) + 0.3 * rng.normal(size=rows))
    truth = scaled({"f": smooth_curve(x), "sigma": 0.3}, unit)
    return Case({"x": x, "y": y}, truth, "y", {"x": grid}, unit * smooth_curve(grid))


def two_components(rng, rows, unit):
    z = (rng.random(rows) < 0.7).astype(int)
    mu, sigma = np.array([2.0, 6.0]), np.array([0.5, 1.0])
    truth = {"weight": np.array([0.3, 0.7]), "centre": unit * mu, "spread": unit * sigma}
    return Case({"y": unit * rng.normal(mu[z], sigma[z])}, truth, "y", {"N": 2}, np.full(2, 4.8 * unit))


def five_clusters(rng, rows, unit, columns=2):
    """Unit-variance clusters of unequal sizes, whose centres are at least 8 apart."""
    while True:
        centres = rng.uniform(-15, 15, size=(5, columns))
        if np.linalg.norm(centres[:, None] - centres, axis=-1)[np.triu_indices(5, 1)].min() >= 8:
            break
    weights = np.array([0.3, 0.25, 0.2, 0.15, 0.1])
    z = rng.choice(5, size=rows, p=weights)
    Y = unit * (centres[z] + rng.normal(size=(rows, columns)))
    return Case({"Y": Y}, {"z": z}, "Y", {"N": 2}, np.tile(Y.mean(axis=0), (2, 1)))


PRIORS = ("ridge", "lasso", "hs")
MAKERS = {
    **{f"lm_{prior}": linear for prior in PRIORS},
    **{f"probit_{prior}": binary(special.ndtr) for prior in PRIORS},
    **{f"logit_{prior}": binary(special.expit) for prior in PRIORS},
    **{f"negbin_{prior}": counts for prior in PRIORS},
    **{f"poisson_{prior}": poisson(mixed=False) for prior in PRIORS},
    "poisson_mixed": poisson(mixed=True),
    "logit_mixed": logit_mixed,
    "ordinal": ordinal,
    "multinomial": multinomial,
    "quantile": quantile,
    "mv_lm_uninf": multivariate(threshold=False),
    "mv_probit_uninf": multivariate(threshold=True),
    "lm_robust": robust,
    "spike_slab": selection,
    "tobit": tobit,
    "aft_hs": survival,
    "varying_intercept": varying_intercept,
    "varying_slope": varying_slope,
    "local_level": local_level,
    "hidden_markov": regimes,
    "trend_season": seasons,
    "stochastic_volatility": returns,
    "gaussian_process": process,
    "occupancy": sites,
    "disease_map": areas,
    "pspline": spline,
    "gaussian_mixture": two_components,
    "dp_mixture": five_clusters,
}


def simulated(model, rows=400, unit=1.0, seed=0):
    """`unit` multiplies the response; where that has no units, the predictors or the exposure."""
    return MAKERS[model](np.random.default_rng(seed), rows, unit)


def adjusted_rand_index(first, second):
    table = np.zeros((max(first) + 1, max(second) + 1))
    np.add.at(table, (first, second), 1)
    both, rows, columns = (special.comb(counts, 2).sum() for counts in (table, table.sum(1), table.sum(0)))
    chance = rows * columns / special.comb(len(first), 2)
    return (both - chance) / ((rows + columns) / 2 - chance)


def clusters_of(fit):
    return fit.q["z"].probabilities.argmax(axis=-1)


def band_coverage(fit, case):
    """The share of the true curve that lies within its pointwise 95% band."""
    band = fit.summary("f")
    return np.mean((band["lower"] <= case.truth["f"]) & (case.truth["f"] <= band["upper"]))


def distance_in_sds(fit, variable, truth):
    """The largest, of those elements that are not fixed at the truth as a baseline is."""
    gap = np.atleast_1d(abs(fit.mean(variable) - truth))
    return np.max(gap[gap > 0] / np.atleast_1d(fit.sd(variable))[gap > 0])


def prediction_error(fit, case):
    """Relative to the size of the true means."""
    table = fit.predict(case.new, forecast=case.forecast)[case.response]
    predicted = (table["mean"] if len(table) == case.expected.size else table.filter(like="p[")).to_numpy().ravel()
    return np.linalg.norm(predicted - case.expected.ravel()) / np.linalg.norm(case.expected)
