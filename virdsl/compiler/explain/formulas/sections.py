"""Cut the stacked arrays of a Gaussian block into the sections that belong to its variables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from virdsl.compiler.conjugacy.updates import Part
from virdsl.compiler.explain.formulas.notation import Notation
from virdsl.language.algebra.expr import Expr, Index, Named, Ref
from virdsl.language.algebra.indexed import at, transform

# A part with more variables than this is shown by position in the stacked vector.
MOST_SECTIONS = 12


@dataclass(frozen=True)
class Stretch:
    """The elements `element` of a variable, for all `indices`, lie at `position` of a part."""

    element: Ref
    indices: tuple[Index, ...]
    position: Expr
    whole: bool  # whether they fill the part, one for one


def stretches(part: Part, batch: Sequence[Expr]) -> list[Stretch]:
    """One for each variable, over new indices."""
    found = []
    for slot in part.slots:
        inner = tuple(slot.unknown.indices[axis].fresh() for axis in slot.inner)
        by_axis = dict(zip((*slot.batch, *slot.inner), (*batch, *inner), strict=True))
        element = Ref(slot.unknown.name, tuple(by_axis[axis] for axis in sorted(by_axis)), latent=True)
        whole = [index.range for index in inner] == [part.positions]
        found.append(Stretch(element, inner, slot.locate(element)[-1], whole))
    return found


def stacked_stretch(part: Part, batch: Sequence[Expr], notation: Notation) -> Stretch:
    index = part.row.fresh()
    return Stretch(Ref(notation.stack_name(part), (*batch, index), latent=True), (index,), index, True)


def section(expr: Expr, ends: Sequence[Index], chosen: Sequence[Stretch], notation: Notation) -> Expr:
    """`expr`, with each of its stacked indices `ends` confined to a stretch. A design that is cut is written out."""
    cut = [end for end, stretch in zip(ends, chosen, strict=True) if not stretch.whole]

    def opened(node: Expr) -> Expr:
        is_cut = isinstance(node, Named) and any(end in node.free for end in cut) and notation.is_invented(node)
        return node.children[-1] if is_cut else node

    return at(transform(expr, opened) if cut else expr, ends, [stretch.position for stretch in chosen])
