"""One measured line, and the JSON file that gathers them."""

import json
import operator
import os
import platform
import re
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from pathlib import Path

from .bench import Skipped

RELATIONS = {">=": operator.ge, ">": operator.gt, "<=": operator.le, "<": operator.lt}


@dataclass
class Line:
    """`target` is a relation and a bound. A `fault`, such as answers that differ, misses it whatever the figure."""

    name: str
    figure: float | None = None
    unit: str = ""
    target: tuple[str, float] | None = None
    detail: str = ""
    fault: str = ""
    data: dict = field(default_factory=dict)

    @classmethod
    def from_error(cls, name, error):
        return cls(name, detail=str(error)) if isinstance(error, Skipped) else cls(name, fault=str(error))

    @property
    def verdict(self):
        if self.fault:
            return "missed"
        if self.figure is None:
            return "skipped"
        if self.target is None:
            return ""
        return "met" if RELATIONS[self.target[0]](self.figure, self.target[1]) else "missed"

    def cells(self):
        figure = "" if self.figure is None else rounded(self.figure) + self.unit
        target = f"{self.target[0]} {rounded(self.target[1])}{self.unit}" if self.target else ""
        return self.name, figure, target, self.verdict, "; ".join(filter(None, (self.fault, self.detail)))

    def __str__(self):
        return "{:58} {:>10}  {:11} {:7} {}".format(*self.cells()).rstrip()


def rounded(number):
    """Three significant figures."""
    return f"{float(f'{number:.3g}'):,.10g}"


def duration(seconds):
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{rounded(seconds * scale)} {unit}"


def begin_record(bench):
    """The conditions under which a section runs."""
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    packages = ", ".join(f"{name} {version(name)}" for name in ("virdsl", "numpy", "scipy", "arviz-stats"))
    machine = (
        f"{named[1] if named else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GB, {platform.system()}; "
        f"Python {platform.python_version()}, {packages}"
    )
    return {"machine": machine, "clock": bench.clock, "quick": bench.quick, "load": os.getloadavg()[0]}


def load_records(path):
    return json.loads(path.read_text()) if path.exists() else {}


def lines_of(record):
    return [Line(**fields) for fields in record["lines"]]


def save_record(path, section, record, lines, keep_others):
    """Replace one section of the file. With `keep_others`, its earlier lines stay if their conditions were the same."""
    records = load_records(path)
    earlier = records.get(section)
    if keep_others and earlier and all(earlier[key] == record[key] for key in ("machine", "clock", "quick")):
        lines = {line.name: line for line in [*lines_of(earlier), *lines]}.values()
    records[section] = {**record, "lines": [asdict(line) for line in lines]}
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(records, indent=1))
