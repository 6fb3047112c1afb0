"""A recursion as a call of the runtime's filter, or of its loop with one step as a lambda."""

from __future__ import annotations

from collections.abc import Mapping

from virdsl.compiler.augment.recursions import longest_of, reads_earlier
from virdsl.compiler.backends.code.tree import Binding, Code, Value, ordered
from virdsl.compiler.backends.lowering import gather
from virdsl.compiler.backends.lowering.base import Lowering
from virdsl.compiler.backends.lowering.sources import Source
from virdsl.language.algebra.build import COMPARISONS, add, mul
from virdsl.language.algebra.expr import Add, Call, Expr, Index, Mul, Num, Pow, Recursion


def lower_recursion(lower: Lowering, expr: Recursion, functions: Mapping[str, str]) -> Value:
    coder, parts = lower.coder, expr.body.children
    batch = ordered([index for index in expr.body.free if index not in expr.bound], ())
    axes, count = (*batch, expr.time), len(expr.states)
    if expr.lag:
        constants = [lower.full(part, axes) for part in parts[:count]]
        coefficients = [lower.full(part, (*axes, expr.lag), [expr.lag]) for part in parts[count:]]
        whole = coder.call("linear_recursion", coder.tuple_of(constants), coder.tuple_of(coefficients)).code
    else:
        whole = _loop(lower, expr, axes, functions)
    hint = expr.states[expr.member]
    series = coder.make(f"{{0}}[{expr.member}]", [whole], axes, needs=[Binding.ATOM], hint=hint).code
    return gather.take(lower, Source(series, tuple(index.range for index in axes)), (*batch, expr.indices[expr.place]))


def _loop(lower: Lowering, expr: Recursion, axes: tuple[Index, ...], functions: Mapping[str, str]) -> Code:
    """All that does not read the past is worked out beforehand, for every time at once."""
    inputs: dict[Expr, str] = {}
    lags: list[Expr] = []

    def operand(node: Expr) -> str:
        compound = isinstance(node, Add | Mul | Pow) and reads_earlier(node)
        return f"({text(node)})" if compound or (isinstance(node, Num) and node.value < 0) else text(node)

    def text(node: Expr) -> str:
        if isinstance(node, Num) and abs(node.value) < 1e15:
            return f"{node.value:.17g}" if node.value.is_integer() else repr(node.value)
        if not reads_earlier(node):
            return inputs.setdefault(node, f"x{len(inputs) + 1}")
        match node:
            case Call("earlier", (Num(state), lag)):
                lags.append(lag)
                return f"past[{state:.0f}, -{text(lag) if isinstance(lag, Num) else f'int(np.max({text(lag)}))'}]"
            case Add() | Mul():
                join, sign = (add, " + ") if isinstance(node, Add) else (mul, " * ")
                known = [part for part in node.children if not reads_earlier(part)]
                parts = [join(*known)] * bool(known) + [part for part in node.children if reads_earlier(part)]
                return sign.join(map(text if isinstance(node, Add) else operand, parts))
            case Pow(base, exponent):
                return f"{operand(base)} ** {operand(exponent)}"
            case Call(function, (left, right)) if function in COMPARISONS:
                return f"np.float64({text(left)} {function} {text(right)})"
        assert isinstance(node, Call)
        name = {"choice": "np.where", "log": "np.log", **functions}.get(node.function, node.function)
        return f"{name}({', '.join(map(text, node.arguments))})"

    values = [text(part) for part in expr.body.children]
    step = f"(lambda {', '.join(['past', *inputs.values()])}: [{', '.join(values)}])"
    longest = gather.integer(lower, longest_of(lags)).code
    arguments = [lower.shape(axes), lower.coder.number(len(values)), longest, *(lower.aligned(x, axes) for x in inputs)]
    return lower.coder.call("run_recursion", lower.coder.text(step), *arguments).code
