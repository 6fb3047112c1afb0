"""How each update is carried out, in words."""

from __future__ import annotations

from virdsl.compiler.conjugacy.updates import Block, Chain, Conditional, Fallback, JointBlock, Part, Plan, Site, Update
from virdsl.compiler.explain.display.document import Code, Piece, listing
from virdsl.language.algebra.expr import Size


def variables_of(update: Update) -> tuple[Piece, ...]:
    return tuple(piece for member in update.members for piece in (", ", Code(member.name)))[1:]


def fallback_method(plan: Plan, update: Fallback) -> tuple[str, str]:
    """A word for it, and a phrase."""
    unknown, sampling = update.unknown, plan.request.method == "gibbs"
    if update.from_prior:
        return "prior", "a draw from its own distribution, since nothing depends on it"
    if not update.periods:
        order = ""
    elif not update.coupled:
        order = ", for all elements at once"
    elif all(update.periods):
        order = ", in turn for each set of elements that share no term"
    else:
        order = ", scanning the elements that share a term one at a time"
    if unknown.finite:
        return "scan" if update.coupled else "enumeration", f"an exact enumeration of its values{order}"
    if sampling:
        return "slice", f"an adaptive slice step{order}"
    return "quadrature", f"a factor of free form, integrated by quadrature{order}"


def structure_of(plan: Plan, update: Update) -> tuple[str, list[Piece]]:
    """A word for it, and a phrase."""
    if isinstance(update, Fallback):
        word, phrase = fallback_method(plan, update)
        return word, [f"{phrase} (no closed form, because of line {update.cause.line})"]
    if isinstance(update, Conditional):
        family = f"{'truncated ' * update.truncated}{update.family}"
        together = len(update.unknown.indices) > len(update.unknown.event)
        return "closed form", [family + ", for all elements at once" * together]
    if isinstance(update, JointBlock):
        return "joint", ["one Gaussian block; its precision is sparse, and is factorised in the order that costs least"]
    if isinstance(update, Chain):
        sampling = plan.request.method == "gibbs"
        how = "forward filtering and backward sampling" if sampling else "one factor, by forward and backward passes"
        return "chain", [f"a Markov chain; {how}" + ", for all chains at once" * (len(update.unknown.indices) > 1)]
    if isinstance(update, Site):
        return "site", ["integrated out; expectation propagation refits the Gaussian term that stands in for it"]
    return _block_structure(update)


def _block_structure(block: Block) -> tuple[str, list[Piece]]:
    bulk = block.bulk
    if block.scanned:
        return "scan", [f"{'truncated ' * block.members[0].bounded}Normal, one element at a time"]
    separate = bulk.batch[:-1] if bulk.lags else bulk.batch
    axes = [index.range.last.axis for index in separate if isinstance(index.range.last, Size)]
    along: list[Piece] = [" along ", *listing([Code(axis) for axis in axes])] if axes else []
    pieces: list[Piece]
    if bulk.lags:
        word, pieces = "banded", [f"banded, with neighbours up to {bulk.lags} apart"]
        pieces += [", and independent", *along] if separate else []
    elif separate:
        scalars = len(bulk.slots) == 1 and not bulk.slots[0].inner
        word, pieces = "block diagonal", ["diagonal"] if scalars else ["block diagonal", *along]
    elif block.low_rank:
        word, pieces = "low rank", ["diagonal plus low rank, so it is solved along the rows"]
    else:
        word, pieces = "dense", ["dense"]
    if block.border:
        word, pieces = "bordered", [*pieces, " in ", *_names(bulk), ", with a dense border for ", *_names(block.border)]
    return word, ["one Gaussian block; its precision is ", *pieces]


def _names(part: Part) -> list[Piece]:
    return listing([Code(slot.unknown.name) for slot in part.slots])
