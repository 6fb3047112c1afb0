"""SVI's batch counts, step sizes and running averages."""

from typing import Any

import numpy as np
from scipy.linalg.blas import daxpy

from virdsl.runtime.state import State


def plan_batches(count: int, n_iter: int | None, batch_size: int | None) -> tuple[int, int]:
    """The number of batches and of steps, filling in whichever the caller left open."""
    if batch_size is not None:
        batches = -(-count // batch_size)
    else:
        # A short run cannot average away the noise of many batches.
        batches = max(min(10, count // 100, (n_iter or 1000) // 100), -(-count // 10_000))
    batches = max(batches, 1)
    steps = min(max(200 * batches, 1000), 10_000)
    return batches, n_iter or batches * max(-(-steps // batches), 10)


def step_size(course: State, t: int) -> float:
    """The weight of the batch at step t, counted from 0."""
    step, batches = course.step, course.batches
    if step is None and pooling(course, t):
        return 0.0
    if step is None:
        # Long steps cover the distance. Then the average lengthens from half an epoch to ten, and since an epoch
        # sees each row once, the noise cancels.
        part, knee = min((t + 1) / course.planned, 1), min(2 / batches, 1)
        rate = knee ** min(part / 0.3, 1) * 0.05 ** max((part - 0.3) / 0.7, 0) if batches > 1 else 1
        rate = min(rate, 0.5) if course.primed else rate  # a group that a batch lacks keeps some of its past
    elif step == "adaptive":
        rate = max(course.rate, 0.2 / batches)  # any less would only stall
    elif isinstance(step, tuple | list):
        return float(max(t + step[0], 1) ** -step[1])
    else:
        rate = step
    return float(max(rate, 1 / (t + 1 + course.primed)))


def pooling(course: State, t: int) -> bool:
    """Whether step t is in the last epoch of a default run, which holds the averages still and adds up the batches.

    While they move, a small group's effect leans towards the batch just seen, which biases the residuals low. A
    group's class would be decided by the few of its rows in one batch, so a model with such classes pools every epoch.
    """
    epochs = course.planned // course.batches
    return bool(
        course.step is None
        and course.batches > 1
        and epochs >= 10
        and (course.classes_groups or (epochs - 1 <= t // course.batches and t < course.planned))
    )


def add_scaled(total: Any, weight: float, new: Any) -> Any:
    """total + weight * new, in place if `total` is a large array."""
    if type(new) is np.ndarray and new.size > 1000 and total.flags.c_contiguous:
        return daxpy(new.ravel(), total.ravel(), a=weight).reshape(total.shape)
    return total + weight * new


class Blend:
    """Running averages of the sums over rows: (1 - step) * old + step * scale * (the batch's sum)."""

    def __init__(self, averages: dict[str, Any], scale: float, adaptive: bool = False) -> None:
        self.averages, self.scale, self.step = averages, scale, 1.0
        self.pool: dict[str, Any] | None = None  # the sums of an epoch so far, if they are being added up
        self.closing = False  # whether this batch completes the pool
        self.gradients: dict[tuple[str, int], Any] | None = {} if adaptive else None

    def __call__(self, name: str, *sums: Any) -> tuple[Any, ...]:
        old = self.averages.get(name)
        if old is not None and self.gradients is not None:
            # A block's precision may gain entries from batch to batch, so its linear term speaks for it.
            pairs = ([getattr(each, "linear", each) for each in pair] for pair in zip(sums, old, strict=True))
            self.gradients.update({(name, k): self.scale * new - before for k, (new, before) in enumerate(pairs)})
        if self.pool is not None:
            so_far = self.pool.get(name)
            self.pool[name] = sums if so_far is None else tuple([a + b for a, b in zip(so_far, sums, strict=True)])
            blended: tuple[Any, ...] = self.pool[name] if self.closing or old is None else old
        elif old is None or self.step == 1:
            blended = tuple([self.scale * new for new in sums])
        else:
            kept, taken = 1 - self.step, self.step * self.scale
            blended = tuple([add_scaled(kept * before, taken, new) for before, new in zip(old, sums, strict=True)])
        self.averages[name] = blended
        return blended


def adapt_rate(course: State, gradients: dict[tuple[str, int], Any]) -> None:
    """Ranganath et al. (2013): the rate is the share of the squared natural gradient that is signal.

    The share is taken element by element and then averaged, so that no sum counts for more because of its units.
    """
    shares, weight = [], 1 / course.window
    for key, gradient in gradients.items():
        mean, square = course.moments.get(key, (gradient, gradient * gradient))
        mean, square = mean + weight * (gradient - mean), square + weight * (gradient * gradient - square)
        course.moments[key] = mean, square
        if moving := np.count_nonzero(square):
            shares.append(np.sum(mean * mean / np.maximum(square, 1e-300)) / moving)
    course.rate = min(float(np.mean(shares)), 1.0) if shares else 1.0
    course.window = max(course.window * (1 - course.rate) + 1, 2.0)
