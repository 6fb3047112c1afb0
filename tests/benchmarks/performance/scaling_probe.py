"""python -m ...scaling_probe CASE SIZE CLOCK SECONDS: measure one case at one size, and print the result as JSON."""

import json
import re
import resource
import sys
import warnings
from pathlib import Path

import numpy as np
import scipy.linalg

from .bench import CLOCKS
from .scaling_cases import CASES

SHORT = 5  # sweeps in the run that stands for the fixed cost
ADDRESS_SPACE = 6 * 10**9  # a claim that fails must not take the machine with it
FACTORISATIONS = {
    scipy.linalg.lapack: "dpotrf dposv dpstrf dgetrf dgesv dsytrf dsyev dsyevd dsyevr dgeqrf dgesdd",
    scipy.linalg: "cholesky cho_factor lu_factor solve inv eigh qr svd",
    np.linalg: "cholesky solve inv slogdet eigh eigvalsh qr svd",
}


def watch_factorisations():
    """A set that gathers the order of each dense matrix factorised from now on. Call it before importing virdsl."""
    orders = {0}

    def watched(routine):
        def call(matrix, *args, **options):
            orders.add(min(np.shape(matrix)[-2:]))
            return routine(matrix, *args, **options)

        return call

    for module, names in FACTORISATIONS.items():
        for name in names.split():
            setattr(module, name, watched(getattr(module, name)))
    return orders


def peak_megabytes():
    # Not getrusage, whose peak starts from that of the parent process.
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6


def probe(case, size, now, least_seconds):
    orders = watch_factorisations()
    import virdsl

    model, data = virdsl.load(case.model), case.data(size)

    def fit(sweeps):
        lengths = {
            "gibbs": {"chains": 1, "draws": SHORT, "warmup": sweeps - SHORT},
            "cavi": {"max_iter": sweeps, "rel_tol": 0},
            "svi": {"n_iter": sweeps},
        }
        began = now()
        getattr(model, case.method)(data, seed=1, cores=1, progress=False, **lengths[case.method], **case.options)
        return now() - began

    fit(SHORT)  # fills the cache
    fixed = min(fit(SHORT), fit(SHORT))
    # The sweeps must outweigh the fixed cost, or its noise would pass for their time.
    enough, extra = max(least_seconds, fixed), SHORT
    while (seconds := fit(SHORT + extra) - fixed) < enough:
        extra = int(extra * min(10, 1.5 * enough / max(seconds, 1e-6)))
    return {"sweep": seconds / extra, "fixed": fixed, "megabytes": peak_megabytes(), "factorised": max(orders)}


if __name__ == "__main__":
    name, size, clock, seconds = sys.argv[1:]
    warnings.simplefilter("ignore")
    resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE, ADDRESS_SPACE))
    case = next(case for case in CASES if case.name == name)
    print(json.dumps(probe(case, int(size), CLOCKS[clock], float(seconds))))
