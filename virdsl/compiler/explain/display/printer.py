"""Print a display tree as plain text or as LaTeX, with the brackets that it needs and no more."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from virdsl.compiler.explain.display.spelling import Spelling, latex_text, printable
from virdsl.compiler.explain.display.tree import (
    Apply,
    Element,
    Fraction,
    Law,
    Loop,
    Node,
    Number,
    Over,
    Plus,
    Power,
    Product,
    Symbol,
    Words,
)

# How tightly each form binds.
RELATION, SUM, HADAMARD, QUOTIENT, OVER, PRODUCT, POWER, ATOM = range(8)

# text, LaTeX, how tightly the result binds, and how tightly its arguments must. "{all}" is them all, with commas.
_FORMS: dict[str, tuple[str, str, int, int]] = {
    "transpose": ("{0}ᵀ", r"{0}^\top", POWER, ATOM),
    "inverse": ("{0}⁻¹", "{0}^{{-1}}", POWER, ATOM),
    "norm_squared": ("‖{0}‖²", r"\lVert {0} \rVert^2", POWER, SUM),
    "frobenius_squared": ("‖{0}‖_F²", r"\lVert {0} \rVert_F^2", POWER, SUM),
    "negative": ("−{0}", "-{0}", SUM, HADAMARD),
    "abs": ("|{0}|", r"\lvert {0} \rvert", ATOM, SUM),
    "sqrt": ("sqrt({0})", r"\sqrt{{{0}}}", ATOM, SUM),
    "Phi": ("Φ({0})", r"\Phi\left({0}\right)", ATOM, SUM),
    "log_Phi": ("log Φ({0})", r"\log\Phi\left({0}\right)", PRODUCT, SUM),
    "log_expit": ("log expit({0})", r"\log\operatorname{{expit}}\left({0}\right)", PRODUCT, SUM),
    "lgamma": ("log Γ({0})", r"\log\Gamma\left({0}\right)", PRODUCT, SUM),
    "log_exposure": ("log({0})", r"\log\left({0}\right)", ATOM, SUM),
    "log_gamma_capped": ("log Γ({0})", r"\log\Gamma\left({0}\right)", PRODUCT, SUM),
    "log1p": ("log(1 + {0})", r"\log\left(1 + {0}\right)", ATOM, HADAMARD),
    "log_1m_exp": ("log(1 − exp({0}))", r"\log\left(1 - \exp\left({0}\right)\right)", ATOM, SUM),
    "log_add_exp": ("log(exp({0}) + exp({1}))", r"\log\left(e^{{{0}}} + e^{{{1}}}\right)", ATOM, SUM),
    "log_Phi_diff": (
        "log(Φ({0}) − Φ({1}))",
        r"\log\left(\Phi\left({0}\right) - \Phi\left({1}\right)\right)",
        ATOM,
        SUM,
    ),
    "log_step": ("log 1[{0} ≥ 0]", r"\log\mathbb{{1}}\left[{0} \ge 0\right]", PRODUCT, SUM),
    "logdet": ("log det({0})", r"\log\det\left({0}\right)", PRODUCT, SUM),
    "indicator": ("1[{0}]", r"\mathbb{{1}}\left[{0}\right]", ATOM, RELATION),
    "E": ("{E}[{0}]", r"\mathbb{{E}}\left[{0}\right]", ATOM, SUM),
    "probability": ("Pr({0})", r"\Pr\left({0}\right)", ATOM, RELATION),
    "blend": ("⟨{0}⟩", r"\left\langle {0} \right\rangle", ATOM, SUM),
    "columns": ("[{all}]", r"\left[{all}\right]", ATOM, SUM),
    "stack": ("({all})", r"\left({all}\right)", ATOM, SUM),
    "range": ("{0}..{1}", "{0}:{1}", SUM, PRODUCT),
    "given": ("{0} | {1} ~", r"{0} \mid {1} \sim", RELATION, SUM),
    "if": ("{0} | {1}", r"{0} \mid {1}", RELATION, RELATION),
    "both": ("{0}, {1}", "{0}, {1}", RELATION, RELATION),
    "drawn": ("{0} ~", r"{0} \sim", RELATION, SUM),
    "factor": ("{q}({all})", r"{q}\left({all}\right)", ATOM, SUM),
    "is": ("{0} =", "{0} =", RELATION, SUM),
    "log_factor": ("log {q}({0})", r"\log {q}\left({0}\right)", PRODUCT, SUM),
    "log_given": ("log p({0} | {1})", r"\log p\left({0} \mid {1}\right)", PRODUCT, SUM),
    "keyword": ("{0} = {1}", "{0} = {1}", RELATION, RELATION),
    "==": ("{0} = {1}", "{0} = {1}", RELATION, SUM),
    "!=": ("{0} ≠ {1}", r"{0} \ne {1}", RELATION, SUM),
    "<": ("{0} < {1}", "{0} < {1}", RELATION, SUM),
    ">": ("{0} > {1}", "{0} > {1}", RELATION, SUM),
    "<=": ("{0} ≤ {1}", r"{0} \le {1}", RELATION, SUM),
    ">=": ("{0} ≥ {1}", r"{0} \ge {1}", RELATION, SUM),
    "proportional": ("{0} ∝ {1}", r"{0} \propto {1}", RELATION, SUM),
    "becomes": ("{0} ← {1}", r"{0} \leftarrow {1}", RELATION, SUM),
    "identity": ("{I}", "{I}", ATOM, ATOM),
    "hadamard_sign": ("⊙", r"\odot", ATOM, ATOM),
    "ones": ("𝟏", r"\mathbf{{1}}", ATOM, ATOM),
    "whole": (":", r"\cdot", ATOM, ATOM),
    "batch": ("{B}", r"\mathcal{{B}}", ATOM, ATOM),
    "pi": ("{pi}", "{pi}", ATOM, ATOM),
}
_SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")


class TextPrinter:
    column = 0

    def __init__(self, spelling: Spelling) -> None:
        self.spelling = spelling
        free = spelling.free
        self.signs = {"E": free("E", "𝔼"), "I": free("I", "Id"), "q": free("q", "q̃"), "B": free("B", "batch", "ℬ")}
        self.signs["pi"] = free("π", "3.14159265359")

    def __call__(self, node: Node, least: int = RELATION) -> str:
        text, binding = self._print(node)
        return text if binding >= least else self.bracket(text)

    def _print(self, node: Node) -> tuple[str, int]:
        match node:
            case Number(value):
                text = self.number(abs(value))
                return (self.form("negative", [text]), SUM) if value < 0 else (text, ATOM if text[-1] != "}" else POWER)
            case Symbol() | Words() | Element():
                return self.named(node), ATOM
            case Plus(terms):
                return " ".join([self(terms[0], SUM), *map(self.signed, terms[1:])]), SUM
            case Product(factors):
                last = self(factors[-1], POWER if isinstance(factors[-1], Product | Fraction) else OVER)
                return self.join(factors, [*(self(factor, POWER) for factor in factors[:-1]), last]), PRODUCT
            case Fraction(over, under):
                return self.fraction(over, under)
            case Power(base, exponent):
                return self.power(self(base, ATOM), exponent), POWER
            case Apply("hadamard", factors):
                return (" ⊙ ", r" \odot ")[self.column].join(self(factor, POWER) for factor in factors), HADAMARD
            case Apply(function, arguments) if function in _FORMS:
                _, _, binding, least = _FORMS[function]
                return self.form(function, [self(argument, least) for argument in arguments]), binding
            case Apply(function, arguments):
                return self.call(function, [self(argument, SUM) for argument in arguments]), ATOM
            case Loop():
                return self.loop(node), RELATION
            case Over():
                return self.over(node), OVER if node.kind == "sum" else POWER
        assert isinstance(node, Law)
        return f"{self(node.subject)} {self.call(node.family, list(map(self, node.arguments)))}", RELATION

    def signed(self, term: Node) -> str:
        if isinstance(term, Apply) and term.function == "negative":
            return f"{'−-'[self.column]} {self(term.arguments[0], HADAMARD)}"
        return f"+ {self(term, HADAMARD)}"

    def form(self, function: str, arguments: Sequence[str]) -> str:
        return str(_FORMS[function][self.column]).format(*arguments, all=", ".join(arguments), **self.signs)

    def bracket(self, text: str) -> str:
        return f"({text})"

    def number(self, value: float) -> str:
        return "∞" if math.isinf(value) else re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.12g}")

    def named(self, node: Node) -> str:
        if isinstance(node, Element):
            return f"{self(node.base, ATOM)}[{','.join(map(self.position, node.positions))}]"
        return self.spelling.text(node.name) if isinstance(node, Symbol) else printable(_words(node))

    def position(self, node: Node) -> str:
        if isinstance(node, Apply) and node.function == "range":
            return "..".join(map(self.position, node.arguments))
        text = self(node, SUM)
        return text if '"' in text else text.replace(" + ", "+").replace(" − ", "−")

    def join(self, factors: Sequence[Node], texts: Sequence[str]) -> str:
        """Single letters touch, unless together they would spell a name. Words are set apart."""
        result = texts[0]
        for previous, before, after in zip(factors, texts, texts[1:], strict=False):
            word, following = re.search(r"\w*$", result), re.match(r"\w*", after.replace("ᵀ", " ").replace("²", " "))
            assert word is not None and following is not None
            letter = len(before) == 1 or (isinstance(previous, Number) and before.isdigit())
            single = (len(following[0]) == 1 and following[0].isalpha() and after[0] not in "eE𝔼Σ") or after[0] in "(‖"
            tight = letter and single and not {word[0] + following[0], before + following[0]} & self.spelling.taken
            tight |= (before[-1] == "ᵀ" or before.endswith("⁻¹")) and (single or after[:2] == "E[")
            tight |= before[0] + before[-1] + after[0] == "()("
            result += ("·" if before[-1].isdigit() and after[0].isdigit() else "" if tight else " ") + after
        return result

    def fraction(self, over: Node, under: Node) -> tuple[str, int]:
        return f"{self(over, OVER)}/{self(under, POWER)}", QUOTIENT

    def power(self, base: str, exponent: Node) -> str:
        if isinstance(exponent, Number) and float(exponent.value).is_integer():
            return base + str(int(exponent.value)).translate(_SUPERSCRIPTS)
        return f"{base}^{self(exponent, ATOM)}"

    def call(self, function: str, arguments: Sequence[str]) -> str:
        return f"{function}({', '.join(arguments)})"

    def loop(self, loop: Loop) -> str:
        if loop.batched:
            return f"{self(loop.index)} ∈ {self.signs['B']}"
        return f"{self(loop.index)} = {self.position(loop.first)}..{self.position(loop.last)}"

    def limits(self, node: Over) -> str:
        loops = ", ".join(self(loop.index if loop.evident else loop).replace(" = ", "=") for loop in node.loops)
        return f"{loops}: {', '.join(map(self, node.conditions))}" if node.conditions else loops

    def over(self, node: Over) -> str:
        limits = self.limits(node)
        if node.kind == "count":
            return f"#{{{limits}}}"
        if node.kind == "each":
            return f"[{self(node.body, SUM)} for {limits}]"
        sign = "∑" if any(name.startswith("Σ") for name in self.spelling.taken) else "Σ"
        return f"{sign}_{limits if len(limits) == 1 else f'{{{limits}}}'} {self(node.body, QUOTIENT)}"


def _words(node: Node) -> str:
    assert isinstance(node, Words)
    return node.text


class LatexPrinter(TextPrinter):
    column = 1

    def __init__(self, spelling: Spelling) -> None:
        super().__init__(spelling)
        spelt = {"Id": r"\mathrm{Id}", "q̃": r"\tilde q", "π": r"\pi"}
        self.signs = {key: spelt.get(sign, sign) for key, sign in self.signs.items()}

    def bracket(self, text: str) -> str:
        return rf"\left({text}\right)"

    def number(self, value: float) -> str:
        text = re.sub(r"e(-?\d+)", r" \\cdot 10^{\1}", super().number(value))
        return text.replace("∞", r"\infty").removeprefix(r"1 \cdot ")

    def named(self, node: Node) -> str:
        if isinstance(node, Words):
            return rf"\text{{{latex_text(node.text)}}}"
        base, positions = (node.base, node.positions) if isinstance(node, Element) else (node, ())
        head, tail = self.spelling.latex(base.name) if isinstance(base, Symbol) else (self.bracket(self(base)), "")
        subscript = ",".join(filter(None, (tail, *(self(position, SUM) for position in positions))))
        return f"{head}_{{{subscript}}}" if subscript else head

    def join(self, factors: Sequence[Node], texts: Sequence[str]) -> str:
        wordy = any(re.search(r"\\(mathit|text|operatorname|mathbb)", text) for text in texts)
        return (r" \, " if wordy else " ").join(texts)

    def fraction(self, over: Node, under: Node) -> tuple[str, int]:
        if sum(1 for _ in over.walk()) <= 8 and not any(isinstance(part, Over) for part in over.walk()):
            return rf"\frac{{{self(over, SUM)}}}{{{self(under, SUM)}}}", PRODUCT
        return rf"\frac{{1}}{{{self(under, SUM)}}} {self(over, OVER)}", QUOTIENT

    def power(self, base: str, exponent: Node) -> str:
        return f"{base}^{{{self(exponent, SUM)}}}"

    def call(self, function: str, arguments: Sequence[str]) -> str:
        return rf"\operatorname{{{latex_text(function)}}}\left({', '.join(arguments)}\right)"

    def loop(self, loop: Loop) -> str:
        if loop.batched:
            return rf"{self(loop.index)} \in \mathcal{{B}}"
        return rf"{self(loop.index)} = {self(loop.first)}, \dots, {self(loop.last)}"

    def over(self, node: Over) -> str:
        limits = self.limits(node)
        if node.kind == "count":
            return rf"\#\left\{{{limits}\right\}}"
        if node.kind == "each":
            return rf"\left[{self(node.body, SUM)}\right]_{{{limits}}}"
        loop = node.loops[0]
        if len(node.loops) == 1 and not node.conditions and not loop.batched:
            return rf"\sum_{{{self(loop.index)}={self(loop.first)}}}^{{{self(loop.last)}}} {self(node.body, QUOTIENT)}"
        return rf"\sum_{{{limits}}} {self(node.body, QUOTIENT)}"
