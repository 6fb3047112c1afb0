"""Four chains on two cores against one. Always by the wall clock, and with BLAS left at its own thread count."""

import json
import math
import os
import sys

from . import THREAD_VARIABLES
from .bench import HERE, Skipped, run
from .results import Line, duration

TITLE = "Cores (time of four chains on two cores over that on one)"
SCRIPT = HERE / "unguarded.py"


def sample(cores, thin, piped=False):
    """The seconds, and a digest of the draws. Piped code, like a notebook's, has no file that a worker could import."""
    command = [sys.executable, "-" if piped else SCRIPT, cores, thin]
    return json.loads(run(command, env=dict.fromkeys(THREAD_VARIABLES), stdin=SCRIPT.read_text() if piped else ""))


def compare(name, one, two, bound):
    fault = "" if one[1] == two[1] else "the draws differ"
    detail = f"{duration(one[0])} on one, {duration(two[0])} on two" + ("" if fault else "; identical draws")
    return Line(name, two[0] / one[0], "×", ("<=", bound), detail, fault)


def measure(bench):
    if (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) < 2:
        raise Skipped("it needs two cores")
    short = [min(sample(cores, 1) for _ in range(3)) for cores in (1, 2)]
    yield compare("A short run", *short, 1.2)
    thin = math.ceil((4 if bench.quick else 15) / short[0][0])
    alone = sample(1, thin)
    yield compare("A long run, from a script with no main guard", alone, sample(2, thin), 0.6)
    yield compare("A long run, from code with no file", alone, sample(2, thin, piped=True), 0.6)
