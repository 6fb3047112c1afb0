"""The ends of a variable's range near which its prior can put mass that no float holds."""

from __future__ import annotations

from dataclasses import dataclass

from virdsl.compiler.augment.joint import Unknown
from virdsl.compiler.augment.unknowns import piecewise
from virdsl.language.algebra.expr import Expr, Num


@dataclass(frozen=True)
class End:
    """A draw beyond it is held at the runtime's constant `held_at`, and the prior's mass falls off by `power`."""

    name: str  # "zero", "one" or "infinity"
    held_at: str
    power: Expr

    @property
    def role(self) -> str:
        return f"past {self.name}"


_HELD_AT = {"zero": "SMALLEST_DRAW", "one": "NEAREST_ONE", "infinity": "LARGEST_DRAW"}


def ends_of(unknown: Unknown) -> list[End]:
    distribution = unknown.statements[0].distribution
    if unknown.purpose or any(statement.distribution is not distribution for statement in unknown.statements):
        return []
    ends = (End(name, _HELD_AT[name], _argument(unknown, key)) for name, key in distribution.power_laws)
    return [end for end in ends if not (isinstance(end.power, Num) and end.power.value >= 0.5)]


def _argument(unknown: Unknown, key: str) -> Expr:
    return piecewise(unknown.statements, unknown.indices, lambda statement: statement.arguments[key])


def learnt_ends(unknown: Unknown) -> list[End]:
    """Those whose power is unknown. Its update reads the variable's logarithm, so the sampler keeps what that lost."""
    return [end for end in ends_of(unknown) if end.power.latents]
