"""How close an estimate comes to the truth behind one data set."""

import numpy as np


def coefficients(fit):
    """The means and the sds of (b0, b)."""
    return tuple(np.append(moment("b0"), moment("b")) for moment in (fit.mean, fit.sd))


def rand_index(first, second):
    """The share of pairs on which two groupings agree about being together or apart."""
    agree = np.equal.outer(first, first) == np.equal.outer(second, second)
    return agree[np.triu_indices(len(first), 1)].mean()


def average_precision(y, score):
    """The area under the precision-recall curve: the mean over positives of the precision at their score."""
    above = score >= score[y == 1, None]
    return np.mean((above @ y) / above.sum(axis=1))


def score(sample, b0, b, interval=None):
    """With no interval, as from glmnet, a coefficient is selected unless it is exactly zero."""
    predicted, nonzero = b0 + sample.X_test @ b, sample.b != 0
    scores, selected = {"mse": np.mean((b - sample.b) ** 2)}, b != 0
    if interval is not None:
        lower, upper = interval
        covered, selected = (lower <= sample.b) & (sample.b <= upper), (lower > 0) | (upper < 0)
        scores |= {"coverage": covered.mean(), "coverage_nonzero": covered[nonzero].mean()}
    if np.isin(sample.y, (0, 1)).all():
        scores |= {"rand": rand_index(selected, nonzero), "auc_pr": average_precision(sample.y_test, predicted)}
    else:
        scores["mspe"] = np.linalg.norm(sample.y_test - predicted) / np.linalg.norm(sample.y_test)
    return {name: float(value) for name, value in scores.items()}


def mean_and_error(values):
    """The mean over data sets, and its standard error."""
    return np.mean(values), np.std(values, ddof=1) / np.sqrt(len(values))
