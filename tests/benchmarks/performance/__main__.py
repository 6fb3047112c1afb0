"""Measure virdsl against its speed targets. Run from the project's folder."""

import argparse
import os
import sys
import tempfile
import warnings
from pathlib import Path

from . import compiling, cores, grids, handwritten, horseshoe, report, scaling, small, startup
from .bench import Bench, Failed, Skipped
from .results import Line, begin_record, load_records, save_record

SECTIONS = {
    "numpy": handwritten,
    "horseshoe": horseshoe,
    "grids": grids,
    "scaling": scaling,
    "cores": cores,
    "small": small,
    "startup": startup,
    "compile": compiling,
}


def parse_arguments():
    parser = argparse.ArgumentParser(prog=f"python -m {__package__}", description=__doc__)
    add, folder = parser.add_argument, Path(tempfile.gettempdir())
    add("steps", nargs="*", metavar="STEP", help=f"{', '.join(SECTIONS)} or report (default: all but report)")
    add("--peers", default=sys.executable, metavar="PYTHON", help="an interpreter that has PyMC and nutpie")
    add("--results", type=Path, default=folder / "virdsl-performance.json", metavar="FILE", help="where they are saved")
    add("--plot", type=Path, default=folder / "virdsl-timing-grids.png", metavar="FILE", help="where report draws")
    add("--clock", choices=["wall", "cpu"], default="wall", help="cpu is steadier on a busy machine")
    add("--quick", action="store_true", help="short runs, whose figures are rough")
    add("--only", default="", metavar="TEXT", help="only the cases whose name contains this")
    arguments = parser.parse_args()
    if unknown := set(arguments.steps) - {*SECTIONS, "report"}:
        parser.error(f"no step is named {', '.join(sorted(unknown))}")
    return arguments


def run_section(name, bench, path):
    """Print and save each line as it comes. Returns whether no target was missed."""
    print(f"\n{SECTIONS[name].TITLE}", flush=True)
    record, lines = begin_record(bench), []
    try:
        for line in SECTIONS[name].measure(bench):
            lines.append(line)
            print(f"  {line}", flush=True)
    except (Skipped, Failed) as error:
        lines.append(Line.from_error(name, error))
        print(f"  {lines[-1]}", flush=True)
    save_record(path, name, record, lines, keep_others=bool(bench.only))
    return all(line.verdict != "missed" for line in lines)


def main():
    arguments = parse_arguments()
    names = [name for name in SECTIONS if name in arguments.steps or not arguments.steps]
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["VIRDSL_CACHE_DIR"] = os.path.join(scratch, "cache")
        bench = Bench(Path(scratch), arguments.peers, arguments.clock, arguments.quick, arguments.only)
        met = [run_section(name, bench, arguments.results) for name in names]
    if names:
        print(f"\nSaved in {arguments.results}")
    if "report" in arguments.steps:
        if not (records := load_records(arguments.results)):
            sys.exit(f"There are no results in {arguments.results}. Run the benchmark first.")
        report.print_tables(records, {name: section.TITLE for name, section in SECTIONS.items()})
        report.draw_grids(records, arguments.plot)
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
