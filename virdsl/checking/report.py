"""The outcome of a check."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass
class Part:
    """One kind of test. `passed` and `failures` are by variable; the key "" stands for the model as a whole."""

    title: str
    passed: set[str] = field(default_factory=set)
    failures: dict[str, str] = field(default_factory=dict)
    note: str = ""

    def record(self, names: tuple[str, ...], failure: str | None) -> None:
        for name in names:
            if failure is None:
                self.passed.add(name)
            else:
                self.failures.setdefault(name, failure)

    def status(self, name: str) -> str:
        return "FAILED" if name in self.failures else "ok" if name in self.passed else "skipped"

    @property
    def overall(self) -> str:
        return "FAILED" if self.failures else "ok" if self.passed else "skipped"


@dataclass
class Report:
    """Print it, or read `passed`."""

    heading: str
    variables: list[str]
    parts: list[Part]

    @property
    def passed(self) -> bool:
        return not any(part.failures for part in self.parts)

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        columns = [part for part in self.parts if (part.passed | part.failures.keys()) - {""}]
        rows = [["variable", *(part.title for part in columns)]]
        rows += [[name, *(part.status(name) for part in columns)] for name in self.variables]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        lines = [self.heading, "", *table, ""]
        for part in self.parts:
            lines.append(f"{part.title}: {part.overall}" + f". {part.note}" * bool(part.note))
            for failure in dict.fromkeys(part.failures.values()):
                names = ", ".join(name for name, own in part.failures.items() if own == failure and name)
                lines.append(f"  {names}: {failure}" if names else f"  {failure}")
        ran = any(part.passed for part in self.parts)
        verdict = "FAILED." if not self.passed else "Passed." if ran else "Nothing could be tested."
        return "\n".join([*lines, "", verdict])

    __repr__ = __str__
