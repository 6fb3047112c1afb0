"""The clustering and spline figures of docs/library.md. Needs scikit-learn.

python tests/benchmarks/library_figures.py
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import BayesianGaussianMixture

import virdsl

sys.path.insert(0, str(Path(__file__).parents[1]))
from library_support import band_coverage, clusters_of, five_clusters, simulated


def clustering(rows, columns, data_sets=20):
    model, results = virdsl.load("dp_mixture"), []
    for seed in range(data_sets):
        case = five_clusters(np.random.default_rng(seed), rows, 1.0, columns)
        rival = BayesianGaussianMixture(n_components=15, max_iter=1000, n_init=3, random_state=seed)
        found = clusters_of(model.cavi(case.data, seed=seed)), rival.fit_predict(case.data["Y"])
        results.append([(len(set(z)) == 5, adjusted_rand_score(case.truth["z"], z)) for z in found])
    five, index = np.transpose(results)
    for k, name in enumerate(["dp_mixture", "scikit-learn"]):
        print(
            f"N={rows} D={columns} {name}: five clusters in {five[k].sum():.0f} of {data_sets},",
            f"adjusted Rand index mean {index[k].mean():.4f}, least {index[k].min():.4f}",
        )
    print(f"    largest shortfall of dp_mixture {(index[1] - index[0]).max():.4f}")


def spline_band(method, rows=200, data_sets=50):
    model, covered = virdsl.load("pspline"), []
    for seed in range(data_sets):
        case = simulated("pspline", rows, seed=seed)
        fit = getattr(model, method)(case.data, seed=seed, **({"chains": 1} if method == "gibbs" else {}))
        covered.append(band_coverage(fit, case))
    error = np.std(covered, ddof=1) / np.sqrt(data_sets)
    print(f"pspline by {method}: the 95% band covers {np.mean(covered):.3f} (standard error {error:.3f})")


if __name__ == "__main__":
    warnings.simplefilter("ignore", virdsl.VirWarning)
    for shape in [(500, 2), (500, 5), (2000, 2)]:
        clustering(*shape)
    for method in ("gibbs", "cavi"):
        spline_band(method)
