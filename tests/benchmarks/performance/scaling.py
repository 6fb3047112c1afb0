"""Time and peak memory at one size and at ten times that, each in a fresh process."""

import json
import sys

from .bench import Failed, Skipped, run
from .results import Line, duration
from .scaling_cases import CASES

TITLE = "Scaling (growth of a sweep's time with ten times the size, and peak memory at the larger size)"


def measure(bench):
    if sys.platform != "linux":
        raise Skipped("peak memory is read from Linux's /proc")
    for case in CASES:
        if not bench.wants(case.name):
            continue
        try:
            small, large = (probe(bench, case, size) for size in (case.size, 10 * case.size))
        except Failed as error:
            yield Line.from_error(f"{case.name}: time", error)
            continue
        detail = (
            f"{duration(small['sweep'])} at {case.size:,}, {duration(large['sweep'])} at {10 * case.size:,}; "
            f"set-up and five sweeps {duration(small['fixed'])}, {duration(large['fixed'])}"
        )
        yield Line(f"{case.name}: time", large["sweep"] / small["sweep"], "×", ("<=", case.growth), detail)
        detail = f"{small['megabytes']:.0f} MB at {case.size:,}"
        yield Line(f"{case.name}: memory", large["megabytes"], " MB", ("<", case.megabytes), detail)
        if case.factorised:
            yield Line(f"{case.name}: largest order factorised", large["factorised"], "", ("<", case.factorised))


def probe(bench, case, size):
    arguments = case.name, size, bench.clock, 0.15 if bench.quick else 0.4
    return json.loads(run([sys.executable, "-m", f"{__package__}.scaling_probe", *arguments], limit=40))
