"""One method on many data sets of one design, with the scores kept on disk so that a study can be resumed."""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import virdsl

from .scores import score

INDEPENDENT, CALIBRATED = {"factorize": ["beta"]}, {"calibrate": True}
METHODS = {
    "Gibbs-Corr": ("gibbs", {"chains": 1, "draws": 3000}),
    "CAVI-Corr": ("cavi", {}),
    "CAVI-Indep": ("cavi", INDEPENDENT),
    "SVI-Corr": ("svi", {}),
    "SVI-Indep": ("svi", INDEPENDENT),
    "Gibbs-Default": ("gibbs", {}),
    "CAVI-Calibrated": ("cavi", CALIBRATED),
}
GLM_RULES = ("GLM-1SE", "GLM-Min")
GLM_ALPHA = {"ridge": 0, "lasso": 1}


def fit_and_score(model, method, sample, seed):
    name, options = METHODS[method]
    with warnings.catch_warnings(action="ignore"):  # counted below, by `converged`
        start = time.process_time()
        fit = getattr(model, name)(sample.data, seed=seed, cores=1, progress=False, **options)
        seconds = time.process_time() - start
        if name == "gibbs":  # the interval of `summary`, without the cost of its diagnostics
            interval = np.quantile(fit.draws("b"), (0.025, 0.975), axis=(0, 1))
        else:
            interval = fit.summary("b")[["lower", "upper"]].to_numpy().T
    return score(sample, fit.mean("b0"), fit.mean("b"), interval) | {"seconds": seconds, "converged": fit.converged}


def glmnet_scores(design, prior, samples):
    """Ten-fold cross-validated glmnet, under each rule for the penalty."""
    family = "gaussian" if design.kind == "linear" else "binomial"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.bin")
        with path.open("wb") as file:
            for sample in samples:
                file.write(np.column_stack([sample.y, sample.X]).tobytes(order="F"))
        arguments = path, family, GLM_ALPHA[prior], design.rows, design.columns, len(samples)
        command = ["Rscript", Path(__file__).with_name("glmnet.R"), *map(str, arguments)]
        output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    estimates = np.loadtxt(output.splitlines()).reshape(len(samples), len(GLM_RULES), -1)
    return {
        rule: [score(sample, row[0], row[1:]) for sample, row in zip(samples, estimates[:, k], strict=True)]
        for k, rule in enumerate(GLM_RULES)
    }


class Study:
    def __init__(self, datasets, cache=None):
        self.datasets, self.cache, self.held = datasets, cache, {}

    def cell(self, design, model, method):
        """Each score's values over the data sets, for a library model such as "lm_hs"."""
        if method in GLM_RULES:
            prior = model.rpartition("_")[2]
            rules = self._kept(
                f"{design.name}.{prior}.glmnet", lambda: glmnet_scores(design, prior, self._samples(design))
            )
            records = rules[method]
        else:
            records = self._kept(f"{design.name}.{model}.{method}", lambda: self._fits(design, model, method))
        return {name: np.array([record[name] for record in records]) for name in records[0]}

    def _samples(self, design):
        return [design.sample(number) for number in range(self.datasets)]

    def _fits(self, design, name, method):
        model, samples = virdsl.load(name), self._samples(design)
        kind, options = METHODS[method]
        structure = {key: value for key, value in options.items() if key in ("factorize", "calibrate")}
        model.generate(kind, samples[0].data, **structure)  # so that no time below includes compiling
        with threadpool_limits(1):
            return [fit_and_score(model, method, sample, seed) for seed, sample in enumerate(samples)]

    def _kept(self, key, compute):
        path = self.cache and self.cache / f"{key}.{self.datasets}.json"
        if key not in self.held and path and path.exists():
            self.held[key] = json.loads(path.read_text())
        if key not in self.held:
            print(f"Running {key}", file=sys.stderr)
            self.held[key] = compute()
            if path:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.with_suffix(".part").write_text(json.dumps(self.held[key]))
                path.with_suffix(".part").replace(path)
        return self.held[key]


def add_study_flags(parser):
    parser.add_argument("--datasets", type=int, default=50, help="data sets in each cell (default 50)")
    parser.add_argument("--cache", type=Path, help="a folder of finished cells; empty it when the code changes")
