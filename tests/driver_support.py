"""A small model for the tests of runs and of the command line, and a way to plant faults in its module."""

import subprocess
import sys

import numpy as np

import virdsl
from virdsl.compiler.request import Request
from virdsl.inference.modules import cache

PROBIT = """
data X[N, P]
data y[N]
y = z > 0
z ~ Normal(X @ b, var=1)
b[P] ~ Normal(0, prec=penalty)
penalty ~ Gamma(2, rate=1)
odds = exp(z)
"""


def probit_data(rows=203, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, 3))
    return {"X": X, "y": (X @ [0.8, -0.5, 0] + rng.normal(size=rows) > 0) * 1.0}


def amended(model, method, extra):
    """A copy of the model whose cached module ends with `extra`."""
    source = model.generate(method) + "\n" + extra
    copy = virdsl.parse(str(model) + "".join(f"# {line}\n" for line in extra.splitlines()))
    cache.write_entry(cache.cache_key(copy._graph, Request(method)), source.encode())
    return copy


def raising_at(call, error, function="update_penalty"):
    """Module text that makes one call of `function` raise, in the middle of a sweep."""
    return f"""
_calls, _original = [], {function}
def {function}(*arguments):
    _calls.append(0)
    if len(_calls) == {call}:
        raise {error}
    return _original(*arguments)
"""


def run_python(code, *arguments, **options):
    result = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout
