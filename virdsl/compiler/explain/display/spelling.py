"""How names are written. Whatever a user typed stays text, in every format."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable

_COMMANDS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi chi psi omega "
    "Delta Theta Lambda Xi Psi Omega Gamma Phi Sigma Pi"
)
_LETTERS = dict(zip(_COMMANDS.split(), "αβγδεζηθικλμνξπρστφχψωΔΘΛΞΨΩΓΦΣΠ", strict=True))
_LATEX_LETTERS = {letter: f"\\{name}" for name, letter in _LETTERS.items()}
# As letters, these would read as the gamma function, the normal CDF, a sum and a product.
_OPERATORS = ("Gamma", "Phi", "Sigma", "Pi")

_ESCAPES = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": "'",
}


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def latex_text(text: str) -> str:
    """For LaTeX's text mode."""
    return "".join(
        f"\\({_LATEX_LETTERS[character]}\\)" if character in _LATEX_LETTERS else _ESCAPES.get(character, character)
        for character in printable(text)
    )


def _greek(name: str) -> str:
    def letter(word: re.Match[str]) -> str:
        return word[0] if word[0] in _OPERATORS else _LETTERS.get(word[0], word[0])

    return re.sub(r"[^\W\d_]+", letter, name) if name.isidentifier() else name


class Spelling:
    """A Greek name is shown as its letter, unless another name would then look the same."""

    def __init__(self, names: Iterable[str], arrays: Iterable[str]) -> None:
        greek = {name: _greek(name) for name in names}
        counts = Counter(greek.values())
        self._shown = {name: shown if counts[shown] == 1 else name for name, shown in greek.items()}
        self._arrays = {self._shown[name] for name in arrays}
        self.taken = {*self._shown, *self._shown.values()}

    def free(self, *candidates: str) -> str:
        """The first that is not in use, or else the first with a number."""
        numbered = (f"{candidates[0]}_{count}" for count in range(2, len(self.taken) + 3))
        return next(name for name in (*candidates, *numbered) if name not in self.taken)

    def claim(self, *candidates: str) -> str:
        name = self.free(*candidates)
        self.taken.add(name)
        return name

    def text(self, name: str) -> str:
        return printable(self._shown.get(name, name))

    def latex(self, name: str) -> tuple[str, str]:
        """The letter or word, and the subscript that is part of the name."""
        shown = self.text(name)
        if found := re.fullmatch(r"([a-z]+)\((\w+)\)", shown):
            head, tail = self.latex(found[2])
            return f"\\operatorname{{{found[1]}}}({head}{f'_{{{tail}}}' if tail else ''})", ""
        if shown.endswith("′"):
            head, tail = self.latex(shown.rstrip("′"))
            return f"{{{head}{chr(39) * shown.count('′')}}}", tail
        if found := re.fullmatch(r"([^\W_]+)_([^\W_]+(?:_[^\W_]+)*)", shown) or re.fullmatch(r"([^\W\d_])(\d+)", shown):
            head, tail = found[1], found[2]
            # b_1 beside an array b would read as its first element, and b1 beside b_1 as the same name.
            twins = {head + tail, f"{head}_{tail}"} <= self.taken
            if not twins and not (head in self._arrays and tail.isdigit() and tail != "0"):
                return self._word(head, "mathit"), ",".join(self._word(word, "mathrm") for word in tail.split("_"))
        return self._word(shown, "mathit"), ""

    def _word(self, word: str, font: str) -> str:
        if word in _LATEX_LETTERS:
            return _LATEX_LETTERS[word]
        if word == "Sigma" and not any("Σ" in name for name in self.taken):
            return r"\Sigma"
        if word.isascii() and word.isalnum():
            return word if word.isdigit() or (len(word) == 1 and font == "mathit") else f"\\{font}{{{word}}}"
        parts = filter(None, re.split(f"([{''.join(_LATEX_LETTERS)}])", word))
        return "{" + "".join(_LATEX_LETTERS.get(part) or f"\\text{{{latex_text(part)}}}" for part in parts) + "}"
