"""Effective draws a second on the two horseshoe designs, against JAGS and nutpie."""

from functools import partial

import numpy as np

from . import peers
from .bench import Failed, Skipped
from .designs import regression
from .mixing import ratio_line, sample_ours
from .results import Line, rounded

TITLE = "Effective draws a second on the horseshoe designs (median over coefficients)"

# Name, link, rows, columns, and the least ratio to each peer.
DESIGNS = [
    ("Linear 1,000 × 75", "lm", 1000, 75, {"JAGS": 150, "nutpie": 30}),
    ("Probit 500 × 50", "probit", 500, 50, {"JAGS": 20, "nutpie": 10}),
]
DRAWS = {"virdsl": 15_000, "JAGS": 1000, "nutpie": 2000}


def lengths(bench, sampler):
    """Two chains each. Warm-up is the same share of every run, so that a shorter run is no handicap."""
    draws = DRAWS[sampler] // (2 if bench.quick else 1)
    return {"chains": 2, "warmup": draws // 5, "draws": draws}


def measure(bench):
    for name, link, rows, columns, bounds in DESIGNS:
        wanted = [peer for peer in bounds if bench.wants(f"{name}: {peer}")]
        if not wanted:
            continue
        data = regression(link, rows, columns)
        ours = sample_ours(bench, f"{link}_hs", data, ["beta"], **lengths(bench, "virdsl"))
        yield rate_line(f"{name}: virdsl", ours)

        scaled = {"Z": (data["X"] - data["X"].mean(0)) / data["X"].std(0, ddof=1), "y": data["y"]}
        samplers = {
            "JAGS": partial(peers.jags, bench, f"{link}_hs", {**scaled, "N": rows, "P": columns}, ["beta"], glm=True),
            "nutpie": partial(peers.nutpie, bench, link, scaled),
        }
        for peer in wanted:
            try:
                theirs = samplers[peer](**lengths(bench, peer))
            except (Skipped, Failed) as error:
                yield Line.from_error(f"{name}: virdsl / {peer}", error)
                continue
            yield rate_line(f"{name}: {peer}", theirs)
            yield ratio_line(f"{name}: virdsl / {peer}", ours, theirs, np.median, bounds[peer])


def rate_line(name, sample):
    detail = f"worst {rounded(sample.rates.min())}/s; {sample.describe()}"
    return Line(name, float(np.median(sample.rates)), "/s", detail=detail)
