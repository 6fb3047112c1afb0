"""Run JAGS, nutpie and glmnet in processes of their own. Arrays cross as raw doubles, so the data are the same."""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np

from ..bench import HERE, Skipped, run
from ..mixing import Sample

NOT_INSTALLED = 3  # the exit status of a peer's script when its package is missing


def jags(bench, model, data, names, *, chains, warmup, draws, glm):
    arguments = HERE / "models" / f"{model}.bug", ",".join(names), chains, warmup, draws, glm
    outputs, about = _run_r(bench, "jags.R", "jags and r-cran-rjags", data, arguments)
    # JAGS gives (element, draw, chain).
    values = {name: outputs[name].reshape(-1, draws, chains, order="F").T for name in names}
    compiling, sampling = outputs["seconds"]
    return Sample(values, sampling, chains * (warmup + draws), f"{about}; {compiling:.2g} s to compile, not counted")


def glmnet(bench, family, data):
    """The seconds of `cv.glmnet`, its slopes at the best penalty, and its version."""
    outputs, about = _run_r(bench, "glmnet.R", "r-cran-glmnet", data, [family])
    return float(outputs["seconds"][0]), outputs["b"], about


def nutpie(bench, link, data, *, chains, warmup, draws):
    if shutil.which(bench.peers) is None:
        raise Skipped(f"{bench.peers} is not an interpreter")
    folder = Path(tempfile.mkdtemp(dir=bench.scratch))
    np.savez(folder / "data.npz", **data)
    command = [bench.peers, HERE / "peers/nuts.py", folder, bench.clock, link, chains, warmup, draws]
    run(command, accept=(0, NOT_INSTALLED))
    if not (folder / "run.json").exists():
        raise Skipped("give --peers an interpreter that has PyMC and nutpie")
    facts = json.loads((folder / "run.json").read_text())
    return Sample({"beta": np.load(folder / "beta.npy")}, facts["seconds"], chains * (warmup + draws), facts["about"])


def _run_r(bench, script, packages, data, arguments):
    if shutil.which("Rscript") is None:
        raise Skipped(f"install {packages}")
    folder = Path(tempfile.mkdtemp(dir=bench.scratch))
    for name, value in data.items():
        value = np.atleast_1d(value)
        np.concatenate([[value.ndim], value.shape, value.ravel(order="F")], dtype=float).tofile(folder / f"{name}.in")
    files = HERE / "peers/exchange.R", HERE / "peers" / script
    printed = run(["Rscript", *files, folder, bench.clock, *arguments], accept=(0, NOT_INSTALLED))
    outputs = {path.stem: np.fromfile(path) for path in folder.glob("*.out")}
    shutil.rmtree(folder)
    if not outputs:
        raise Skipped(f"install {packages}")
    return outputs, printed.strip().splitlines()[-1]
