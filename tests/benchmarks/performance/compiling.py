"""The time of `virdsl generate` in a fresh process with an empty cache."""

import sys
import tempfile

from .bench import ROOT, Failed
from .results import Line, duration

TITLE = "Cold compile (the slowest of Gibbs, CAVI and SVI)"
REFUSED = 2  # the exit status when a method cannot handle a model


def wide_mean(count=200):
    terms = " + ".join(f"b{k} * X[n, {k}]" for k in range(1, count + 1))
    priors = [f"b{k} ~ Normal(0, sd=1)" for k in range(1, count + 1)]
    likelihood = f"y[n] ~ Normal({terms}, prec=tau) for n in N"
    return ["data X[N, P]", "data y[N]", likelihood, "tau ~ Gamma(1, rate=1)", *priors]


def deep_hierarchy(depth=100):
    """Each level has a mean and a precision."""
    lines = ["data y[N]", "m0 ~ Normal(0, sd=10)"]
    for k in range(1, depth + 1):
        child = "y" if k == depth else f"m{k}"
        lines += [f"{child} ~ Normal(m{k - 1}, prec=t{k})", f"t{k} ~ Gamma(2, rate=1)"]
    return lines


def measure(bench):
    for path in sorted((ROOT / "model_library").glob("*.vir")):
        if bench.wants(path.stem):
            yield compile_line(bench, path.stem, path.stem, 2)
    for name, write in {
        "A mean of 200 coefficients": wide_mean,
        "A hierarchy of 200 statements": deep_hierarchy,
    }.items():
        if bench.wants(name):
            path = bench.scratch / f"{write.__name__}.vir"
            path.write_text("\n".join(write()) + "\n")
            yield compile_line(bench, name, path, 20)


def compile_line(bench, name, model, bound):
    times, notes = [], []
    for method in ("gibbs", "cavi", "svi"):
        command = [sys.executable, "-m", "virdsl", "generate", model, "--method", method]
        cache = {"VIRDSL_CACHE_DIR": tempfile.mkdtemp(dir=bench.scratch)}
        try:
            times.append(bench.time_process(command, env=cache, limit=bound + 10))
            notes.append(f"{method} {duration(times[-1])}")
        except Failed as error:
            if error.status != REFUSED or method == "gibbs":
                return Line(name, None, " s", ("<", bound), ", ".join(notes), f"{method}: {error}")
            notes.append(f"{method} refuses it")
    return Line(name, max(times), " s", ("<", bound), ", ".join(notes))
