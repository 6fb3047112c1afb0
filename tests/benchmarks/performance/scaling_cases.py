"""The claims about how cost grows, each as a model and data of any size."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import scipy.sparse

from .bench import HERE
from .designs import regression, response

# The most that a tenfold size may multiply a sweep's time by: twice the ideal, as large arrays leave the CPU's caches.
CONSTANT, LINEAR, QUADRATIC = 2, 20, 200


@dataclass(frozen=True)
class Case:
    """Measured at `size` and at ten times that. `megabytes` and `factorised` are limits at the larger one."""

    name: str
    model: str
    method: str
    data: Callable
    size: int
    growth: float
    megabytes: float = 1000
    factorised: int | None = None  # the order of a matrix that must not be factorised
    options: dict = field(default_factory=dict)


def tall(link, rows):
    return regression(link, rows, 50)


def wide(columns):
    return regression("lm", 200, columns, nonzero=10)


def wide_by_rows(rows):
    return regression("lm", rows, 5000, nonzero=10)


def many_columns(columns):
    return regression("lm", 2500, columns)


def grouped(rows):
    rng = np.random.default_rng(1)
    group, X = rng.permutation(rows) // 10, rng.standard_normal((rows, 3))
    return {"X": X, "group": group, "y": response("lm", rng.standard_normal(rows // 10)[group] + X.sum(1), rng)}


def crossed(rows):
    """With 25 rows to a level, the block between the two sets would take 3.2 GB at 500,000 rows."""
    rng = np.random.default_rng(1)
    rater, item = rng.permutation(rows) // 25, rng.permutation(rows) // 25
    leniency, quality = rng.standard_normal((2, rows // 25))
    return {"rater": rater, "item": item, "y": response("lm", leniency[rater] + quality[item], rng)}


def walk(steps):
    rng = np.random.default_rng(1)
    return {"y": rng.standard_normal(steps).cumsum() + rng.standard_normal(steps)}


def sparse(link, rows):
    """One cell in a hundred is filled. Dense, X would take 1.6 GB at 400,000 rows."""
    rng = np.random.default_rng(1)
    cells = rng.integers(rows, size=5 * rows), rng.integers(500, size=5 * rows)
    X = scipy.sparse.csr_array((rng.exponential(size=5 * rows), cells), shape=(rows, 500))
    return {"X": X, "y": response(link, X @ rng.standard_normal(500) / 3, rng)}


def gibbs_and_cavi(name, model, *rest, **limits):
    return [Case(f"{name}, {method}", model, method.lower(), *rest, **limits) for method in ("Gibbs", "CAVI")]


CROSSED, UNSCALED = (str(HERE / "models" / name) for name in ("crossed.vir", "unscaled.vir"))
BATCHED, FACTORISED = {"options": {"batch_size": 100}}, {"options": {"factorize": ["beta"]}}
CASES = [
    *gibbs_and_cavi("Linear by N", "lm_hs", partial(tall, "lm"), 20_000, CONSTANT),
    Case("Linear by N, SVI", "lm_hs", "svi", partial(tall, "lm"), 20_000, CONSTANT, **BATCHED),
    Case("Probit by N, SVI", "probit_hs", "svi", partial(tall, "probit"), 20_000, CONSTANT, **BATCHED),
    *gibbs_and_cavi("Wide by P (N = 200)", "lm_hs", wide, 2000, LINEAR, factorised=20_000),
    *gibbs_and_cavi("Wide by N (P = 5,000)", "lm_hs", wide_by_rows, 50, QUADRATIC, factorised=5000),
    Case("Factorised by P (N = 2,500)", "lm_hs", "cavi", many_columns, 200, QUADRATIC, factorised=2000, **FACTORISED),
    Case("Factorised by P (N = 200)", "lm_hs", "cavi", wide, 2000, LINEAR, factorised=20_000, **FACTORISED),
    *gibbs_and_cavi("Groups of ten by N", "varying_intercept", grouped, 100_000, LINEAR),
    *gibbs_and_cavi("Crossed by N", CROSSED, crossed, 50_000, LINEAR),
    *gibbs_and_cavi("Random walk by T", "local_level", walk, 10_000, LINEAR),
    *gibbs_and_cavi("Sparse by N", UNSCALED, partial(sparse, "lm"), 40_000, LINEAR),
    *gibbs_and_cavi("Sparse standardised by N", "lm_hs", partial(sparse, "lm"), 40_000, LINEAR),
    *gibbs_and_cavi("Sparse standardised probit by N", "probit_hs", partial(sparse, "probit"), 40_000, LINEAR),
]
