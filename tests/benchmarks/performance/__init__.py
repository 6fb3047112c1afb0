"""The speed benchmark. docs/performance.md gives the method."""

import os

THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")

# Set here, before anything imports numpy. The peers inherit it.
os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
