"""The time of whole commands, against that of the imports that they cannot avoid."""

import statistics
import sys
import sysconfig
from pathlib import Path

from .bench import ROOT, Skipped
from .results import Line, duration

TITLE = "Start-up (time of the command over that of a bare import)"
PIMA = ["fit", "probit_hs", "--data", ROOT / "model_library/data/pima.csv", "--bind", "y=type", "--method", "cavi"]
COMMANDS = {
    "virdsl --help": (["--help"], "import numpy"),
    "A warm CAVI fit of Pima": (PIMA, "import pandas, scipy.linalg, scipy.special"),
}


def measure(bench):
    program = Path(sysconfig.get_path("scripts"), "virdsl")
    if not program.exists():
        raise Skipped("the virdsl command is not installed for this interpreter")
    for name, (arguments, imports) in COMMANDS.items():
        if not bench.wants(name):
            continue
        pair = [program, *arguments], [sys.executable, "-c", imports]
        # The two take turns, so that a drift in the machine's speed falls on both. The first turn fills the caches.
        turns = [[bench.time_process(command) for command in pair] for _ in range(4 if bench.quick else 10)]
        ours, bare = map(statistics.median, zip(*turns[1:], strict=True))
        yield Line(name, ours / bare, "×", ("<", 2), f"{duration(ours)} against {duration(bare)} for `{imports}`")
