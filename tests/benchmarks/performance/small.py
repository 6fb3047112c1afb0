"""Effective draws a second of the worst-mixing variable in two small hierarchies, against JAGS."""

import numpy as np

from . import peers
from .bench import HERE, Failed, Skipped
from .mixing import ratio_line, sample_ours
from .results import Line

TITLE = "Small models (effective draws a second of the worst variable, four chains on one core)"


def rats():
    """Simulated with the layout of the classic data, 30 rats weighed weekly five times, and about their estimates."""
    rng = np.random.default_rng(1)
    day = np.arange(-14.0, 15, 7)
    weight = rng.normal(rng.normal(243, 14, (30, 1)) + rng.normal(6.2, 0.5, (30, 1)) * day, 6)
    names = ["size", "growth", "size_mean", "growth_mean", "noise", "size_prec", "growth_prec"]
    return {"weight": weight, "day": day}, {"R": 30, "W": 5}, names


def schools():
    """The data of Rubin (1981)."""
    data = {"estimate": [28, 8, -3, 7, -1, 1, 18, 12], "error": [15, 10, 16, 11, 9, 11, 10, 18]}
    return data, {"S": 8}, ["effect", "centre", "spread"]


def measure(bench):
    draws = 5000 if bench.quick else 20_000
    lengths = {"chains": 4, "warmup": draws // 5, "draws": draws}
    for name, problem in {"Rats": rats, "Eight schools": schools}.items():
        if not bench.wants(name):
            continue
        data, sizes, names = problem()
        ours = sample_ours(bench, HERE / "models" / f"{problem.__name__}.vir", data, names, **lengths)
        yield rate_line(f"{name}: virdsl", ours)
        for peer, glm in {"JAGS": False, "JAGS with glm": True}.items():
            try:
                theirs = peers.jags(bench, problem.__name__, data | sizes, names, glm=glm, **lengths)
            except (Skipped, Failed) as error:
                yield Line.from_error(f"{name}: virdsl / {peer}", error)
                continue
            yield rate_line(f"{name}: {peer}", theirs)
            yield ratio_line(f"{name}: virdsl / {peer}", ours, theirs, np.min, 1 / 3)


def rate_line(name, sample):
    return Line(name, float(sample.rates.min()), "/s", detail=f"worst is {sample.worst}; {sample.describe()}")
