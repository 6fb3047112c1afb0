"""Measure mixed models, in CPU seconds. Use one BLAS thread. The first two need R's lme4, which also has the data.

python tests/benchmarks/mixed_models.py lme4      CAVI beside lmer and glmer; exits with 1 if it is slower or differs
python tests/benchmarks/mixed_models.py gibbs     effective draws a second on InstEval, in a default run
python tests/benchmarks/mixed_models.py crossed   time and memory as two crossed effects grow to 20,000 levels each
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import virdsl

CASES = {
    "InstEval": ("y ~ service", ["s", "d", "dept"], "gaussian"),
    "VerbAgg": ("r2 ~ Anger + Gender + btype + situ", ["id", "item"], "binomial"),
    "grouseticks": ("TICKS ~ YEAR + cHEIGHT", ["BROOD", "INDEX", "LOCATION"], "poisson"),
}
LIKELIHOODS = {
    "gaussian": "Normal({}, sd=sigma)\nsigma ~ HalfNormal(sd=5)",
    "binomial": "Bernoulli(expit({}))",
    "poisson": "Poisson(exp({}))",
}
ROWS_A_LEVEL = 25


def mixed_model(family, groups):
    lines = ["data X[N, P]", "data y[N]", "a ~ Normal(0, sd=100)", "b[P] ~ Normal(0, sd=100)"]
    for g in groups:
        lines += [f"data {g}[N] in J_{g}", f"u_{g}[J_{g}] ~ Normal(0, sd=sd_{g})", f"sd_{g} ~ HalfNormal(sd=5)"]
    lines.append("y ~ " + LIKELIHOODS[family].format(" + ".join(["a + X @ b", *(f"u_{g}[{g}]" for g in groups)])))
    return virdsl.parse("\n".join([*lines, "report a, b, " + ", ".join(f"sd_{g}" for g in groups)]))


def from_r(name, fitted):
    """The data, and lme4's estimates, standard errors and seconds."""
    fixed, groups, family = CASES[name]
    formula = " + ".join([fixed, *(f"(1 | {g})" for g in groups)])
    with tempfile.TemporaryDirectory() as folder:
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, name, formula, family if fitted else "none", folder], check=True)
        rows = pd.read_csv(Path(folder) / "rows.csv")
        data = {key: rows.pop(key) for key in ("y", *groups)} | {"X": rows}
        return data, pd.read_csv(Path(folder) / "fit.csv").to_numpy().T if fitted else None


def timed(model, method, data, **options):
    """Compiling is not counted."""
    model.generate(method, data)
    began = time.process_time()
    fit = getattr(model, method)(data, seed=1, cores=1, progress=False, **options)
    return fit, time.process_time() - began


def beside_lme4():
    passed = True
    for name, (_, groups, family) in CASES.items():
        data, (estimates, errors, theirs) = from_r(name, fitted=True)
        fit, ours = timed(mixed_model(family, groups), "cavi", data)
        table = fit.summary(["a", "b"])
        gap, ratios = np.max(abs(table["mean"] - estimates) / errors), table["sd"] / errors
        print(
            f"{name:12} {ours:5.1f} s against {theirs[0]:5.1f} s, {len(fit.elbo)} iterations; means within {gap:.2f}"
            f" standard errors; sds {ratios.min():.2f} to {ratios.max():.2f} times theirs",
            flush=True,
        )
        passed &= ours <= theirs[0] and gap < 0.25 and ratios.between(0.8, 1.25).all()
    return passed


def gibbs_on_insteval():
    _, groups, family = CASES["InstEval"]
    data, _ = from_r("InstEval", fitted=False)
    fit, seconds = timed(mixed_model(family, groups), "gibbs", data)
    print(f"{seconds:.1f} s; effective draws a second:\n{(fit.summary()['ess_bulk'] / seconds).round(2).to_string()}")


def crossed(family, levels):
    rng, rows = np.random.default_rng(0), ROWS_A_LEVEL * levels
    data = {"g": rng.integers(levels, size=rows), "h": rng.integers(levels, size=rows), "X": rng.normal(size=(rows, 1))}
    eta = 0.3 * data["X"][:, 0] + sum(rng.normal(0, 0.5, levels)[data[key]] for key in "gh")
    data["y"] = rng.poisson(np.exp(eta)) if family == "poisson" else eta + rng.normal(size=rows)
    model = mixed_model(family, "gh")
    fit, ascent = timed(model, "cavi", data)
    _, sampling = timed(model, "gibbs", data, chains=1, warmup=20, draws=10)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(
        f"{family:8} {levels:6,} levels: CAVI {ascent:.1f} s in {len(fit.elbo)} iterations, sd {fit.mean('sd_g'):.3f}"
        f" of 0.5; 30 Gibbs sweeps {sampling:.1f} s; {peak / 1e6:.0f} MB"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["lme4", "gibbs", "crossed"])
    parser.add_argument("--size", nargs=2, metavar=("FAMILY", "LEVELS"), help="of one crossed case")
    given = parser.parse_args()
    warnings.filterwarnings("ignore", "The chains have not mixed")
    if given.what == "lme4":
        sys.exit(not beside_lme4())
    elif given.what == "gibbs":
        gibbs_on_insteval()
    elif given.size:
        crossed(given.size[0], int(given.size[1]))
    else:
        for family in ("gaussian", "poisson"):
            for levels in ("5000", "20000"):  # in a process each, so that the peak is its own
                subprocess.run([sys.executable, __file__, "crossed", "--size", family, levels], check=True)


if __name__ == "__main__":
    main()
