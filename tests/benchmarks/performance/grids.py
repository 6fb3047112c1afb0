"""CAVI's time to converge on the paper's two timing grids, against cv.glmnet."""

import numpy as np

import virdsl

from . import peers
from .designs import regression
from .results import Line, duration

TITLE = "The timing grids (time of cv.glmnet over that of CAVI with its slowest prior)"
BY_COLUMNS = [(1000, columns) for columns in (100, 200, 400, 800)]
BY_ROWS = [(rows, 100) for rows in (1000, 5000, 10_000, 50_000)]
PRIORS = {"ridge": "ridge", "lasso": "lasso", "hs": "horseshoe"}
LINKS = {"lm": ("Linear", "gaussian", (">=", 5)), "probit": ("Probit", "binomial", (">", 1))}
MAX_ITER = 10_000
LEAST_CORRELATION = 0.9  # the estimators differ, so their fitted values can only be alike


def measure(bench):
    for link, (title, _, _) in LINKS.items():
        for rows, columns in dict.fromkeys(BY_COLUMNS + BY_ROWS):
            if bench.wants(name := f"{title} {rows:,} × {columns}"):
                yield measure_cell(bench, name, link, rows, columns)


def fit_cavi(model, data, max_iter):
    fit = virdsl.load(model).cavi(data, rel_tol=1e-4, max_iter=max_iter, seed=1, progress=False)
    return fit.mean("b"), len(fit.elbo)


def measure_cell(bench, name, link, rows, columns):
    _, family, target = LINKS[link]
    times = {method: [] for method in ("cv.glmnet", *PRIORS.values())}
    correlations, iterations = [], []
    for seed in range(1 if bench.quick else 3):
        data = regression(link, rows, columns, seed)
        seconds, theirs, about = peers.glmnet(bench, family, data)
        times["cv.glmnet"].append(seconds)
        for prior, label in PRIORS.items():
            if seed == 0:
                fit_cavi(f"{link}_{prior}", data, 1)  # fills the cache
            seconds, (ours, count) = bench.time_call(fit_cavi, f"{link}_{prior}", data, MAX_ITER)
            times[label].append(seconds)
            iterations.append(count)
            correlations.append(np.corrcoef(data["X"] @ ours, data["X"] @ theirs)[0, 1])

    medians = {method: float(np.median(seconds)) for method, seconds in times.items()}
    ratio = medians["cv.glmnet"] / max(medians[label] for label in PRIORS.values())
    detail = ", ".join(f"{method} {duration(seconds)}" for method, seconds in medians.items())
    detail += f"; {min(iterations)} to {max(iterations)} iterations; correlation {np.min(correlations):.3f}"
    fault = "" if np.min(correlations) > LEAST_CORRELATION else "the answers differ"
    fault = "CAVI did not converge" if MAX_ITER in iterations else fault
    cell = {"link": link, "rows": rows, "columns": columns, "seconds": medians, "peer": about}
    return Line(name, ratio, "×", target, detail, fault, cell)
