"""Fit every library model by each method, at its defaults, in three units, and print errors and warnings.

python tests/benchmarks/library_sweep.py [MODEL...]
"""

import itertools
import sys
import warnings
from pathlib import Path

import virdsl

sys.path.insert(0, str(Path(__file__).parents[1]))
from library_support import MAKERS, distance_in_sds, prediction_error, simulated


def report(name, unit, method):
    """Each variable's largest distance from the truth is in posterior sd."""
    case = simulated(name, unit=unit)
    fit = getattr(virdsl.load(name), method)(case.data, seed=1, cores=1)
    fit.summary()
    errors = {key: distance_in_sds(fit, key, value) for key, value in case.truth.items() if key != "z"}
    listed = ", ".join(f"{key} {error:.1f}" for key, error in errors.items())
    return f"{listed or fit.mean('occupied')}; prediction {prediction_error(fit, case):.2f}"


if __name__ == "__main__":
    for run in itertools.product(sys.argv[1:] or MAKERS, (1, 1e6, 1e-3), ("gibbs", "cavi", "svi")):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                print(*run, report(*run), flush=True)
            except virdsl.VirError as error:
                print(*run, "refused:", error)
        for message in dict.fromkeys(str(warning.message) for warning in caught):
            print("    warning:", message)
