"""Run the outside comparison with hand-written numpy, if it lies beside the checkout."""

import re
import sys

from .bench import ROOT, Failed, Skipped, run
from .results import Line

TITLE = "Against hand-written numpy"
SCRIPT = ROOT.parent / "shared/speed.py"
ROW = re.compile(r"^(\w+) +hand +([\d.]+)s +virdsl +([\d.]+)s +ratio +([\d.]+) *(.*)$", re.MULTILINE)


def measure(bench):
    if not SCRIPT.exists():
        raise Skipped("the script with the hand-written baselines is not beside the checkout")
    names = re.findall(r"\b(?:gibbs|cavi|svi)_\w+", run([sys.executable, SCRIPT, "--help"]))
    if not names:
        raise Failed("the script lists no workloads")
    for name in filter(bench.wants, names):
        try:
            # With no bar to clear, the script fails only if it crashes.
            row = ROW.search(run([sys.executable, SCRIPT, name, "--at-least", "0"]))
            if row is None:
                raise Failed("the script printed no ratio")
        except Failed as error:
            yield Line.from_error(name, error)
            continue
        _, hand, ours, ratio, fault = row.groups()
        yield Line(name, float(ratio), "×", (">=", 0.75), f"by hand {hand} s, virdsl {ours} s", fault)
