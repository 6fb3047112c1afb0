"""python nuts.py FOLDER CLOCK LINK CHAINS WARMUP DRAWS: sample a horseshoe regression with nutpie."""

import json
import sys
import time
from pathlib import Path

import numpy as np

try:
    import nutpie
    import pymc as pm
except ModuleNotFoundError:
    sys.exit(3)


def horseshoe(link, Z, y):
    """The posterior of lm_hs or probit_hs, in the non-centred form that suits NUTS."""
    with pm.Model() as model:
        columns = Z.shape[1]
        scale = pm.HalfCauchy("overall", 1) * pm.HalfCauchy("each", 1, shape=columns)
        unit = pm.Normal("unit", shape=columns)
        if link == "lm":
            sigma = pm.Gamma("tau", alpha=0.1, beta=0.1) ** -0.5
            beta = pm.Deterministic("beta", unit * scale * sigma)
            pm.Normal("y", pm.Flat("alpha") + Z @ beta, sigma, observed=y)
        else:
            beta = pm.Deterministic("beta", unit * scale)
            eta = pm.Normal("alpha", 0, 1000) + Z @ beta
            pm.Potential("y", pm.logcdf(pm.Normal.dist(), (2 * y - 1) * eta).sum())
    return model


def main(folder, clock, link, *counts):
    folder, (chains, warmup, draws) = Path(folder), map(int, counts)
    now = time.process_time if clock == "cpu" else time.perf_counter
    data = np.load(folder / "data.npz")
    began = now()
    compiled = nutpie.compile_pymc_model(horseshoe(link, data["Z"], data["y"]))
    options = {"cores": 1, "seed": 1, "progress_bar": False, "save_warmup": False}
    nutpie.sample(compiled, chains=1, tune=10, draws=2, **options)  # finishes any lazy compiling
    ready = now()
    trace = nutpie.sample(compiled, chains=chains, tune=warmup, draws=draws, **options)
    seconds = now() - ready
    np.save(folder / "beta.npy", trace.posterior["beta"].values)
    divergences = int(trace.sample_stats["diverging"].sum())
    about = (
        f"nutpie {nutpie.__version__}, PyMC {pm.__version__}; {divergences} divergences; "
        f"{ready - began:.2g} s to compile, not counted"
    )
    (folder / "run.json").write_text(json.dumps({"seconds": seconds, "about": about}))


if __name__ == "__main__":
    main(*sys.argv[1:])
