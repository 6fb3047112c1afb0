"""Set the number of BLAS threads. It changes rounding, so it never depends on `cores` or the length of a run."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import math
import sys
from collections.abc import Iterator
from typing import Any

from virdsl.evaluation.dataset import Dataset
from virdsl.language.graph.nodes import Graph

THREADED_FROM = 500_000  # elements in the largest array; below that, threads cost more than they save
THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
ACCELERATE = "/System/Library/Frameworks/Accelerate.framework/Accelerate"
SINGLE_THREADED = 1  # in Accelerate's BLAS_THREADING


def blas_threads(graph: Graph, dataset: Dataset, chains: int) -> contextlib.AbstractContextManager[Any]:
    """One thread for small matrices and for chains that may run side by side; else the process's own setting."""
    threaded = chains == 1 and largest_data(graph, dataset) >= THREADED_FROM
    return contextlib.nullcontext() if threaded else one_blas_thread()


def largest_data(graph: Graph, dataset: Dataset) -> int:
    inputs = (variable for variable in graph.variables.values() if variable.role == "data")
    return max((math.prod(dataset.sizes[axis] for axis in variable.axes) for variable in inputs), default=0)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    with _controller().limit(limits=1, user_api="blas"), contextlib.ExitStack() as stack:
        if accelerate := _accelerate():
            stack.callback(accelerate.BLASSetThreading, accelerate.BLASGetThreading())
            accelerate.BLASSetThreading(SINGLE_THREADED)
        yield


@functools.cache
def _accelerate() -> Any:
    """Apple's BLAS, which threadpoolctl cannot limit. It has a switch of its own from macOS 15."""
    with contextlib.suppress(OSError):
        if sys.platform == "darwin" and hasattr(library := ctypes.CDLL(ACCELERATE), "BLASSetThreading"):
            return library
    return None


@functools.cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (scipy has a BLAS of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
