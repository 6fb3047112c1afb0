"""The functions and operators of the language, on arrays with named axes."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from virdsl.language.graph.lowering.context import Context, Indices, Tensor, describe, show_axis
from virdsl.language.graph.lowering.masks import made_safe
from virdsl.language.graph.nodes import Apply, Inverse, LogDet, Node, Number, Total
from virdsl.language.graph.positions import is_condition
from virdsl.language.graph.signatures import ORDERED, known_distributions
from virdsl.language.graph.spellings import FUNCTION_CALLS, translation, unknown_function
from virdsl.language.syntax import tree
from virdsl.language.syntax.source import Place

Operand = tuple[Tensor, Place]

# Each function's parameters, as a message shows them.
FUNCTIONS = {
    **dict.fromkeys(("exp", "log", "sqrt", "abs", "expit", "logit", "Phi", "floor", "mean", "sd"), ("x",)),
    **dict.fromkeys(("cloglog", "icloglog", "log1p", "expm1", "log10", "tanh", "sin", "cos", "lgamma"), ("x",)),
    **dict.fromkeys(("min", "max"), ("a", "b")),
    **dict.fromkeys(("transpose", "inv", "logdet"), ("M",)),
    **dict.fromkeys(("diag", "sum", "prod", "softmax"), ("v",)),
    "where": ("condition", "a", "b"),
    "eye": ("K",),
    "bspline": ("x", "K"),
}


def check_call(call: tree.Call | tree.Reduction) -> None:
    name = call.function.text
    if name in known_distributions() or name == ORDERED:
        raise call.place.error(
            f"{name} is a distribution, not a function.", f"Give it a statement of its own: `x ~ {name}(...)`."
        )
    if name not in FUNCTIONS:
        raise unknown_function(call, FUNCTIONS)
    if isinstance(call, tree.Reduction):
        if name not in ("sum", "prod"):
            raise call.place.error(f"`{name}` cannot run over a loop.", "Only `sum(... for k in K)` and `prod` can.")
    elif len(call.arguments) != len(FUNCTIONS[name]) or any(argument.keyword for argument in call.arguments):
        count, same = len(FUNCTIONS[name]), translation(call, FUNCTION_CALLS)
        raise call.place.error(
            f"`{name}` takes {count} argument{'s' if count > 1 else ''}, by position.",
            f"Write `{same}`." if same else f"Its form is `{name}({', '.join(FUNCTIONS[name])})`.",
        )


def elementwise(function: str, operands: Sequence[Operand], place: Place, context: Context) -> Tensor:
    axes = context.broadcast([(tensor.axes, where) for tensor, where in operands], place)

    def at(indices: Indices) -> Node:
        arguments = tuple(tensor.broadcast_at(indices) for tensor, _ in operands)
        if function == "where" and is_condition(arguments[0], context.numbers):
            # As in `where(t > 1, x[t - 1], 0)`, a branch need only make sense where it is taken.
            test, chosen, other = arguments
            otherwise = Apply("==", (test, Number(0.0)))
            arguments = (test, made_safe(chosen, test, context), made_safe(other, otherwise, context))
        return Apply(function, arguments)

    return Tensor(axes, at)


def matrix_product(first: Operand, second: Operand, place: Place, context: Context) -> Tensor:
    for tensor, where in (first, second):
        if len(tensor.axes) not in (1, 2):
            advice = "Write the product out with `sum`." if tensor.axes else "Multiply by a scalar with `*`."
            raise where.error(f"`@` takes vectors and matrices, but `{where.text}` {describe(tensor.axes)}.", advice)
    left, right = first[0], second[0]
    if not context.same_axis(left.axes[-1], right.axes[0]):
        turned = left.axes[0] == right.axes[0] or left.axes[-1] == right.axes[-1]
        raise place.error(
            f"The axes do not match: `{first[1].text}` {describe(left.axes)}, "
            f"but `{second[1].text}` {describe(right.axes)}.",
            "`@` joins the last axis on its left to the first on its right. "
            + ("Use `transpose`." if turned else f"Both must be {show_axis(left.axes[-1])}."),
        )
    split = len(left.axes) - 1

    def at(indices: Indices) -> Node:
        (inner,) = context.whole_loops(left.axes[-1:], indices)
        return Total(inner, Apply("*", (left.at((*indices[:split], inner)), right.at((inner, *indices[split:])))))

    return Tensor(left.axes[:-1] + right.axes[1:], at)


def identity(axis: str) -> Tensor:
    return Tensor((axis, axis), lambda indices: Apply("same", indices))


def array_function(function: str, operand: Operand, context: Context) -> Tensor:
    """`diag`, `sum`, `prod`, `transpose`, `inv` or `logdet`."""
    tensor, place = operand
    rank, square = 1 if function in ("diag", "sum", "prod") else 2, function in ("inv", "logdet")
    if len(tensor.axes) != rank or (square and not context.same_axis(*tensor.axes)):
        needs = "a square matrix" if square else "a vector" if rank == 1 else "a matrix"
        advice = {
            "diag": "For the diagonal of a matrix, write `d[k] = M[k, k] for k in K`.",
            "sum": "Say what to sum over, as in `sum(M[n, k] for k in K)`.",
            "prod": "Say what to multiply over, as in `prod(M[n, k] for k in K)`.",
            "logdet": "Both axes must have the same name.",
            "transpose": "A vector needs no transpose in `@`. For an outer product, write the indices out with `for`.",
            "inv": "Both axes must have the same name. For a reciprocal, write `1 / x`.",
        }
        raise place.error(f"`{function}` takes {needs}, but `{place.text}` {describe(tensor.axes)}.", advice[function])

    def reduced(indices: Indices) -> Node:
        loops = context.whole_loops(tensor.axes, indices)
        if function == "sum":
            return Total(loops[0], tensor.at(loops))
        if function == "prod":
            return product_of(lambda part: Total(loops[0], Apply(part, (tensor.at(loops),))))
        return (Inverse if function == "inv" else LogDet)(loops[0], loops[1], tensor.at(loops), indices)

    if function == "diag":
        return Tensor(tensor.axes * 2, lambda indices: Apply("*", (tensor.at(indices[:1]), Apply("same", indices))))
    if function == "transpose":
        return Tensor(tensor.axes[::-1], lambda indices: tensor.at(indices[::-1]), tensor.values_on)
    return Tensor(tensor.axes if function == "inv" else (), reduced)


def product_of(total_of: Callable[[str], Node]) -> Node:
    """A product as a sign times exp of a sum of logs. `total_of` sums a function of the factors."""
    return Apply("*", (Apply("parity", (total_of("is_negative"),)), Apply("exp", (total_of("log_abs"),))))


def softmax(operand: Operand, context: Context) -> Tensor:
    tensor, place = operand
    if not tensor.axes:
        raise place.error(
            f"`softmax` works along the last axis, but `{place.text}` is a scalar.",
            "Give it the whole vector, and index the result: `softmax(v)[k]`. For two classes, use `expit`.",
        )

    def at(indices: Indices) -> Node:
        (k,) = context.whole_loops(tensor.axes[-1:], indices)
        log_total = Apply("log", (Total(k, Apply("exp", (tensor.at((*indices[:-1], k)),))),))
        return Apply("exp", (Apply("-", (tensor.at(indices), log_total)),))

    return Tensor(tensor.axes, at)
