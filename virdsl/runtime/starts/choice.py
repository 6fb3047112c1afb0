"""Choose among starts, and among the ways to number the clusters of a start."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from virdsl.runtime.state import State

NUMBERINGS_TRIED = 60
CHAIN_NUMBERINGS_TRIED = 12
MOST_TRIAL_SWEEPS = 40
RULED_OUT = -1e90  # generated code takes the log of 0 to be -1e100


class StartStream(np.random.Generator):
    """The random numbers of one start, and the pairs of its clusters that are to change places."""

    def __init__(
        self, seed: int, number: int, swaps: tuple[tuple[int, int], ...] = (), only: int | None = None
    ) -> None:
        super().__init__(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(number,))))
        self.seed, self.number, self.swaps = seed, number, swaps
        self.only, self.choices = only, 0  # the one value of labels that pick a bound, and how many they could have
        self.clusters = 0  # how many the start has, if their numbering matters


def numbered(rng: Any, labels: Any, clusters: int) -> Any:
    """Start labels, counted from 1, of clusters that the model tells apart."""
    if hasattr(rng, "swaps"):  # a StartStream, perhaps of another copy of this code
        rng.clusters = max(rng.clusters, clusters)
        for a, b in (pair for pair in rng.swaps if max(pair) <= clusters):
            labels = np.where(labels == a, b, np.where(labels == b, a, labels))
    return labels


def bounding(rng: Any, labels: Any, first: int, count: int) -> Any:
    """Start labels that pick a bound. If they leave some value outside it, one choice for all may not."""
    if hasattr(rng, "only"):
        rng.choices = max(rng.choices, count)
        return labels if rng.only is None else labels * 0 + first + rng.only % count
    return labels


def scored(work: Callable[..., float], *arguments: Any) -> float:
    """A start that breaks down only loses."""
    try:
        score = work(*arguments)
    except (ArithmeticError, ValueError):
        return -math.inf
    return score if math.isfinite(score) else -math.inf


def best_numbering(score: Callable[[StartStream], float], used: StartStream, trials: int) -> StartStream:
    """The start that `used` made, with its clusters swapped in pairs for as long as that raises `score`."""
    swaps: tuple[tuple[int, int], ...] = ()
    pairs = list(itertools.combinations(range(1, used.clusters + 1), 2))
    best, untried = scored(score, StartStream(used.seed, used.number)) if pairs else 0.0, len(pairs)
    for pair in itertools.islice(itertools.cycle(pairs), trials):
        if not untried:
            break
        untried -= 1
        if (new := scored(score, StartStream(used.seed, used.number, (*swaps, pair)))) > best + 1e-3:
            best, swaps, untried = new, (*swaps, pair), len(pairs) - 1
    return StartStream(used.seed, used.number, swaps)


def race(begin: Callable[[int], State], iterate: Callable[[State], float], starts: int) -> State:
    """Improve several starts, dropping the worse half of them each round.

    `iterate(q)` improves one and returns its ELBO. The result has the winner's `number`, its `q` by then, and the
    `optima` of the starts that came to rest.
    """
    racing = {number: begin(number) for number in range(starts)}
    scores, optima, length = dict.fromkeys(racing, -math.inf), {}, 20
    while len(racing) > 1:
        for number, q in racing.items():
            for _ in range(length):
                before, scores[number] = scores[number], scored(iterate, q)
                if abs(scores[number] - before) < 1e-4:
                    optima[number] = scores[number]
                if number in optima or scores[number] == before:
                    break
        # Of the starts that reach the same optimum the first wins, so that rounding does not choose.
        level = max(scores[number] for number in racing) - 1e-3
        ranked = sorted(racing, key=lambda number: (-min(scores[number], level), number))
        racing = {number: racing[number] for number in ranked[: (len(ranked) + 1) // 2]}
        length *= 2
    ((number, q),) = racing.items()
    return State(number=number, q=q if scores[number] > -math.inf else begin(number), optima=list(optima.values()))


def best_start(
    begin: Callable[[StartStream], State], iterate: Callable[[State], float], starts: int, seed: int
) -> State:
    """The winner of a race, or a better numbering of it. Its `stream` makes that start again."""
    if starts == 1:
        return State(q=begin(StartStream(seed, 0)), stream=StartStream(seed, 0), optima=[])

    def soon(stream: StartStream) -> float:
        q = begin(stream)
        return [iterate(q) for _ in range(2)][-1]

    streams = [StartStream(seed, number) for number in range(starts)]
    won = race(lambda number: begin(streams[number]), iterate, starts)
    rivals = [(), best_numbering(soon, streams[won.number], NUMBERINGS_TRIED).swaps]
    final = race(lambda k: begin(StartStream(seed, won.number, rivals[k])), iterate, 2) if rivals[1] else None
    stream = StartStream(seed, won.number, rivals[final.number] if final else ())
    return State(q=(final or won).q, stream=stream, optima=won.optima + (final.optima[1:] if final else []))


def begin_chain(
    start: Callable[..., State],
    sweep: Callable[..., None],
    log_joint: Callable[..., float] | None,
    starts: int,
    d: State,
    rng: np.random.Generator,
    init: Any,
) -> State:
    """Of a few starts, and the numberings of the best, the one with the highest log joint after a few sweeps."""
    if init or log_joint is None:
        return start(d, rng, init)
    tried: dict[tuple[Any, ...], tuple[float, State]] = {}

    def score(stream: StartStream) -> float:
        if (key := (stream.number, stream.swaps, stream.only)) not in tried:
            s, heights = start(d, stream, init), list[float]()
            # A chain has finished climbing once its log joint has fallen twice.
            while len(heights) < MOST_TRIAL_SWEEPS and np.sum(~(np.diff(heights) > 0)) < 2:
                sweep(d, s, stream)
                heights.append(log_joint(d, s))
            tried[key] = sum(heights[-2:]) / 2, s
        return tried[key][0]

    seed = int(rng.integers(2**63))
    streams = [StartStream(seed, number) for number in range(starts)]
    best = max(streams, key=lambda stream: scored(score, stream))
    if scored(score, best) > RULED_OUT:
        best = best_numbering(score, best, CHAIN_NUMBERINGS_TRIED)
    else:
        others = (StartStream(seed, 0, only=only) for only in range(max(stream.choices for stream in streams)))
        best = next((stream for stream in others if scored(score, stream) > RULED_OUT), best)
    return tried[key][1] if (key := (best.number, best.swaps, best.only)) in tried else start(d, rng, init)
