"""Models on which calibration repairs only part of the posterior."""

import numpy as np

import virdsl

from .tables import markdown

GROUPED = """
data x[N]
data y[N]
data g[N] in J
y ~ Bernoulli(Phi(m + b * x + a[g]))
m ~ Normal(0, sd=3)
b ~ Normal(0, sd=3)
a[J] ~ Normal(0, sd=s)
s ~ HalfCauchy(scale=1)
"""


def cases():
    """A title, a model, data of 400 rows, and the rows of the summary to compare."""
    rng = np.random.default_rng(0)
    X, noise, g = rng.normal(size=(400, 3)), rng.normal(size=400), rng.integers(60, size=400)
    y = np.maximum(X @ [1, -0.5, 0] - 0.5 + noise, 0)
    yield f"Tobit, {np.mean(y == 0):.0%} censored", virdsl.load("tobit"), {"X": X, "y": y}, ("b0", "b[1]", "sigma")
    y = rng.normal(size=60)[g] + X[:, 0] + noise > 0
    yield "Probit, 60 groups", virdsl.parse(GROUPED), {"x": X[:, 0], "g": g, "y": y * 1}, ("b", "s")
    Y = 0.5 * X[:, :1] + noise[:, None] + rng.normal(size=(400, 4)) > 0
    data = {"X": X, "Y": Y * 1, "K": 1}
    yield "Multivariate probit", virdsl.load("mv_probit_uninf"), data, ("B[1,1]", "R[1,2]")


def limits_table():
    rows = []
    for title, model, data, labels in cases():
        fits = [model.gibbs(data, draws=2500, seed=1, cores=1)]
        fits += [model.cavi(data, calibrate=calibrate, seed=1) for calibrate in (False, True)]
        tables = [fit.summary([label.partition("[")[0] for label in labels]) for fit in fits]
        for label in labels:
            moments = (f"{table.loc[label, 'mean']:z.3f} ({table.loc[label, 'sd']:.3f})" for table in tables)
            rows.append([title, f"`{label}`", *moments])
    return markdown(["Model", "Quantity", "Gibbs", "CAVI", "Calibrated CAVI"], rows)
