"""Real processes, with little memory or with a terminal that is not UTF-8."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import virdsl

CAPPED = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (3_000_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60,) * 2)
import virdsl

y, start = {"y": [1, 2, 3]}, "data y[N]\\nconst K = 20000\\n"
small = virdsl.parse("data y[N]\\nm ~ Flat()\\ny ~ Normal(m, sd=1)")
dense = virdsl.parse(start + "u[K] ~ Normal(0, sd=1)\\ny[n] ~ Normal(sum(u[k] * k / n for k in K), sd=1) for n in N")
joint = virdsl.parse(start + "u[K] ~ MvNormal(0, prec=eye(K) + 1)\\ny ~ Normal(u[1], sd=1)")
for call in (
    lambda: small.gibbs(y, draws=10**8),
    lambda: dense.gibbs(y, draws=5),
    lambda: dense.cavi(y),
    lambda: dense.cavi(y | {"K": 10**9}),
    lambda: joint.cavi(y),
    lambda: small.simulate({"N": 10**9}),
):
    try:
        call()
    except virdsl.DataError as error:
        print(repr(str(error)))
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def run(*arguments, **environment):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | environment
    done = subprocess.run([sys.executable, *arguments], capture_output=True, env=environment)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on address space")
def test_what_cannot_fit_is_refused_before_it_is_allocated():
    *messages, peak_kilobytes = run("-c", CAPPED).decode().splitlines()
    causes = ["stored draws", "block of u", "block of u", "Make K (1,000,000,000)", "20,000 x 20,000 prec", "Make N"]
    for message, cause in zip(messages, causes, strict=True):
        assert "GB of memory is needed" in message
        assert cause in message
    assert int(peak_kilobytes) < 1_000_000


def test_explain_is_spelled_out_where_greek_cannot_be_printed():
    code = "import virdsl; print(virdsl.load('lm_ridge').explain())"
    printed = run("-c", code, PYTHONIOENCODING="cp1252")
    assert "λ" in virdsl.load("lm_ridge").explain()
    assert "lambda" in printed.decode("ascii")
    assert b"\\u" not in printed
    assert run("-m", "virdsl", "explain", "lm_ridge", PYTHONIOENCODING="cp1252").strip() == printed.strip()


def test_a_module_is_utf8_on_any_terminal():
    Path("e.vir").write_text("données ~ Bernoulli(0.5)", encoding="utf-8")
    source = run("-m", "virdsl", "generate", "e.vir", PYTHONIOENCODING="cp1252")
    assert source.decode("utf-8") == virdsl.load("e.vir").generate()
