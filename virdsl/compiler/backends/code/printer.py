"""Print code trees as functions: name what is shared or long, and move each node out to the scope of its stage."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from virdsl.compiler.backends.code.line_breaks import wrapped
from virdsl.compiler.backends.code.names import Namespace
from virdsl.compiler.backends.code.tree import Binding, Code, Stage

LONGEST_INLINE = 72


@dataclass(frozen=True)
class Line:
    """A statement. `template` is formatted with `codes`; one in `names` is first given a line and a name of its own."""

    template: str
    codes: tuple[Code, ...] = ()
    names: dict[Code, str] = field(default_factory=dict)
    keeps: bool = False  # whether it stores its one code in the state


@dataclass(frozen=True)
class Closure:
    """A nested function of a trial value."""

    signature: str
    result: Code


Body = Sequence[Line | Closure]


class Store:
    """The attributes of `d` or of `rows`: what is computed once and read in the loop."""

    def __init__(self, prefix: str, reserved: Iterable[str] = ()) -> None:
        self.prefix, self.namespace = prefix, Namespace(reserved)
        self.names: dict[Code, str] = {}

    def name(self, code: Code) -> str:
        if code not in self.names:
            self.names[code] = f"{self.prefix}.{self.namespace.new(name_for(code))}"
        return self.names[code]


def named_after(arguments: dict[str, Code]) -> dict[Code, str]:
    """A name for each argument's code. One that serves two arguments takes the first's."""
    return {code: key for key, code in reversed(arguments.items())}


def name_for(code: Code) -> str:
    return code.hint or " ".join((*code.about[:2], "term"))


class Printer:
    """`reserved` are the module's own names, which no local variable may hide."""

    def __init__(self, reserved: Iterable[str]) -> None:
        self.reserved = frozenset(reserved)
        self.data, self.rows = Store("d"), Store("rows", ["count"])
        self.kept: dict[Code, str] = {}  # what one update leaves in the state for others to read
        self.deferred = False  # whether the functions being printed are those that compute sums of data over rows

    def store_for(self, code: Code) -> Store | None:
        if code.stage != Stage.DATA or code.cheap:
            return None
        if not code.on_rows:
            return None if self.deferred and seams_of([code], Stage.DATA) else self.data
        # Batches are cut along the first axis.
        return self.rows if code.row_axis == 0 else None

    def body(self, body: Body, given: dict[Code, str] | None = None, scale: str | None = None) -> list[str]:
        """The lines of a function in the loop. `given` are its arguments; `scale` multiplies each sum over rows."""
        made = [line.codes[0] for line in body if isinstance(line, Line) and line.keeps]
        kept = {code: name for code, name in self.kept.items() if code not in made}
        return Scope(self, None, kept | (given or {}), scale).print(body)

    def setup(self, store: Store, opening: Sequence[Line]) -> list[str]:
        """The lines that fill a store."""
        return Scope(self, store, {}, None).print([*opening, Line("", tuple(store.names))])


def seams_of(codes: Iterable[Code], stage: Stage) -> list[Code]:
    """The sums over rows of this stage that these codes use."""
    found: dict[Code, None] = {}
    seen: set[Code] = set()

    def visit(code: Code) -> None:
        if code.seam and code.stage == stage:
            found[code] = None
        elif code not in seen and code.stage >= stage:
            seen.add(code)
            for part in code.parts:
                visit(part)

    for code in codes:
        visit(code)
    return list(found)


def codes_of(body: Body) -> list[Code]:
    return [code for line in body for code in (line.codes if isinstance(line, Line) else (line.result,))]


class Scope:
    def __init__(self, printer: Printer, store: Store | None, given: dict[Code, str], scale: str | None) -> None:
        self.printer, self.store, self.scale = printer, store, scale
        self.names = dict(given)
        self.namespace = Namespace([*printer.reserved, *given.values()])
        self.uses: Counter[Code] = Counter()
        self.wanted: dict[Code, str] = {}
        self.lines: list[str] = []
        self.inner: list[str] | None = None
        self.inner_names: set[str] = set()

    def _elsewhere(self, code: Code) -> Store | None:
        store = self.printer.store_for(code)
        return None if store is self.store else store

    def _count(self, code: Code) -> None:
        self.uses[code] += 1
        if (self.uses[code] == 1 or code.cheap) and code not in self.names and not self._elsewhere(code):
            for part in code.parts:
                self._count(part)

    def _count_afresh(self, result: Code) -> None:
        """Nested functions share nothing that depends on their arguments."""
        outer = {code: count for code, count in self.uses.items() if code.stage != Stage.TRIAL}
        self.uses = Counter(outer)
        self._count(result)
        dict.update(self.uses, outer)

    def print(self, body: Body) -> list[str]:
        for code in codes_of(body):
            self._count(code)
        for line in body:
            if isinstance(line, Closure):
                self.inner, self.inner_names = [], set()
                self._count_afresh(line.result)
                result = self._text(line.result, root=True)
                inner = [part for text in (*self.inner, f"return {result}") for part in wrapped(text, 8)]
                self.lines += [
                    *[""] * (self.lines[-1:] != [""]),
                    f"def {line.signature}:",
                    *(f"    {text}" for text in inner),
                    "",
                ]
                self.inner, self.namespace.taken = None, self.namespace.taken - self.inner_names
                self.names = {code: name for code, name in self.names.items() if code.stage != Stage.TRIAL}
                continue
            self.wanted |= {code: name for code, name in line.names.items() if code.parts and not _is_lookup(code)}
            texts = [self._text(code, root=len(line.codes) == 1) for code in line.codes]
            if line.template:
                self.lines += wrapped(line.template.format(*texts), 4)
        while self.lines[:1] == [""]:
            self.lines.pop(0)
        return [f"    {line}" if line else "" for line in self.lines]

    def _text(self, code: Code, needs: Binding = Binding.CHOICE, root: bool = False, in_trial: bool = False) -> str:
        if code in self.names:
            return self.names[code]
        if store := self._elsewhere(code):
            return store.name(code)
        trial = code.stage == Stage.TRIAL
        parts = [
            self._text(part, need, in_trial=trial or (in_trial and code.cheap))
            for part, need in zip(code.parts, code.needs, strict=True)
        ]
        text, binding = code.template.format(*parts), code.binding
        if code.seam and self.scale:
            text, binding = f"{self.scale} * {text if binding > Binding.PRODUCT else f'({text})'}", Binding.PRODUCT
        stored = self.store is not None and code in self.store.names
        shared = not code.cheap and (self.uses[code] > 1 or (in_trial and not trial))
        long = len(text) > LONGEST_INLINE and not root and binding != Binding.SUM and not code.cheap
        if not (stored or shared or long or code.then or code in self.wanted):
            return text if binding >= needs else f"({text})"
        name = (
            self.store.name(code)
            if stored and self.store
            else self.namespace.new(self.wanted.get(code) or name_for(code))
        )
        self.names[code] = name
        statements = [f"{name} = {text}", *(statement.format(*parts, out=name) for statement in code.then)]
        if trial and self.inner is not None:
            self.inner += statements
            self.inner_names.add(name)
        else:
            self.lines += [part for statement in statements for part in wrapped(statement, 4)]
        return name


def _is_lookup(code: Code) -> bool:
    """Whether it only reads an attribute, so that a name would say no more."""
    return code.cheap and code.binding == Binding.ATOM
