"""The maps between variables and their coordinates, as in the runtime's `Coordinates`."""

from __future__ import annotations

import math
from typing import Annotated, Any

from virdsl.native.declarations import Cells, Record, Vector, kernel
from virdsl.native.kernels import functions as fn

KINDS = ("plain", "log", "logit", "ordered", "simplex", "correlation", "positive_definite")
PLAIN, LOG, LOGIT, ORDERED, SIMPLEX, CORRELATION, POSITIVE_DEFINITE = range(len(KINDS))


class Member(Record):
    """Its coordinates begin at `start`, and its values at `first`. `width` is its last axis.

    The arrays have an entry for each value. `known` is NaN in a free cell.
    """

    kind: int
    start: int
    first: int
    width: int
    lower: Vector
    upper: Vector
    known: Vector


class Layout(Record):
    members: Annotated[Any, Cells(Member)]
    reach: Vector


@kernel
def values(layout: Layout, theta: Vector, out: Vector) -> float:
    """Write the values. Gives the log of the Jacobian, but for a constant."""
    log_slope = 0.0
    for number in range(len(layout.members)):
        member = layout.members[number]
        v, x = theta[member.start :], out[member.first : member.first + len(member.lower)]
        if member.kind == PLAIN:
            for i in range(len(x)):
                x[i] = v[i] if member.known[i] != member.known[i] else member.known[i]
        elif member.kind == LOG:
            for i in range(len(x)):
                below = member.lower[i] > -math.inf
                log_slope += v[i] if below else -v[i]
                x[i] = member.lower[i] + math.exp(v[i]) if below else member.upper[i] - math.exp(-v[i])
        elif member.kind == LOGIT:
            for i in range(len(x)):
                x[i] = member.lower[i] + (member.upper[i] - member.lower[i]) * fn.expit(v[i])
                log_slope += 2 * fn.log_expit(v[i]) - v[i]
        else:
            log_slope += _event_values(member, v, x)
    return log_slope


@kernel
def _event_values(member: Member, v: Vector, x: Vector) -> float:
    n, log_slope = member.width, 0.0
    while len(x):
        taken, given = n, n
        if member.kind == ORDERED:
            bounded, height = member.lower[0] > -math.inf, 0.0
            for k in range(n):
                if k or bounded:
                    height, log_slope = height + math.exp(v[k]), log_slope + v[k]
                x[k] = height
            middle = x[(n - 1) >> 1]
            for k in range(n):
                x[k] = member.lower[len(member.lower) - len(x) + k] + x[k] if bounded else v[0] + (x[k] - middle)
        elif member.kind == SIMPLEX:
            taken, total = n - 1, 0.0
            for k in range(n):
                x[k] = math.exp(v[k]) if k < taken else 1.0
                total += x[k]
            for k in range(n):
                x[k] /= total
                log_slope += math.log(x[k])
        else:
            scaled = member.kind == POSITIVE_DEFINITE
            taken, given = n * scaled, n * n
            for i in range(n):
                x[i * n + i] = math.exp(v[i]) if scaled else 1.0
                log_slope += (n + 1) / 2 * v[i] if scaled else 0.0
                for j in range(i):
                    sds = math.sqrt(x[i * n + i]) * math.sqrt(x[j * n + j])
                    x[i * n + j] = x[j * n + i] = math.tanh(v[taken] / 2) * sds
                    log_slope, taken = log_slope + 2 * fn.log_expit(v[taken]) - v[taken], taken + 1
        v, x = v[taken:], x[given:]
    return log_slope


@kernel
def coordinates(layout: Layout, given: Vector, theta: Vector) -> None:
    for number in range(len(layout.members)):
        member = layout.members[number]
        v, x = theta[member.start :], given[member.first : member.first + len(member.lower)]
        if member.kind == PLAIN:
            for i in range(len(x)):
                v[i] = x[i] if member.known[i] != member.known[i] else 0.0
        elif member.kind <= LOGIT:
            for i in range(len(x)):
                below = math.log(x[i] - member.lower[i]) if member.lower[i] > -math.inf else 0.0
                v[i] = below - (math.log(member.upper[i] - x[i]) if member.upper[i] < math.inf else 0.0)
        else:
            _event_coordinates(member, x, v)


@kernel
def _event_coordinates(member: Member, x: Vector, v: Vector) -> None:
    n, lower = member.width, member.lower
    while len(x):
        taken, given = n, n
        if member.kind == ORDERED:
            bounded = lower[0] > -math.inf
            v[0] = math.log(x[0] - lower[0]) if bounded else x[(n - 1) >> 1]
            for k in range(1, n):
                v[k] = math.log(x[k] - x[k - 1] - (lower[k] - lower[k - 1] if bounded else 0.0))
        elif member.kind == SIMPLEX:
            taken = n - 1
            for k in range(taken):
                v[k] = math.log(x[k] / x[taken])
        else:
            scaled = member.kind == POSITIVE_DEFINITE
            taken, given = n * scaled, n * n
            for i in range(n):
                if scaled:
                    v[i] = math.log(x[i * n + i])
                for j in range(i):
                    v[taken] = 2 * math.atanh(x[i * n + j] / math.sqrt(x[i * n + i] * x[j * n + j]))
                    taken += 1
        v, x, lower = v[taken:], x[given:], lower[given:]


@kernel
def is_moderate(layout: Layout, theta: Vector, times: float) -> bool:
    moderate = True
    for i in range(len(theta)):
        moderate &= times * abs(theta[i]) < layout.reach[i]
    return moderate
