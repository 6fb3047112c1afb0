"""Keep a product of data and one factor, such as X @ E[b], in the state if several functions need it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

from virdsl.compiler.backends.code.printer import Body, codes_of
from virdsl.compiler.backends.code.tree import Code, Stage


def _products(code: Code, seen: set[Code]) -> Iterator[Code]:
    if code.stage >= Stage.STATE and code not in seen:
        seen.add(code)
        if code.template == "{0} @ {1}" and code.stage == Stage.STATE and _factor_of(code):
            yield code
        for part in code.parts:
            yield from _products(part, seen)


def _factor_of(product: Code) -> Code | None:
    """The state attribute of a product of a data matrix and that attribute's mean."""
    matrix, mean = product.parts
    return mean.parts[0] if matrix.stage == Stage.DATA and mean.template == "{0}.mean" else None


def shared_products(bodies: Sequence[Body]) -> dict[Code, Code]:
    """Each such product, and the state attribute after whose update it must be computed again."""
    counts: Counter[Code] = Counter()
    for body in bodies:
        seen: set[Code] = set()
        counts.update(product for code in codes_of(body) for product in _products(code, seen))
    return {product: factor for product, count in counts.items() if count > 1 and (factor := _factor_of(product))}
