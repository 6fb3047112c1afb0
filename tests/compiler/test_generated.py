"""The generated module as a thing of its own."""

import ast
import os
import re
import subprocess
import sys

import numpy as np
import pytest

import virdsl
from virdsl.language.library import library_models

pytestmark = pytest.mark.filterwarnings("ignore")

ALONE = """
import sys
import numpy as np
sys.modules["virdsl"] = None
import fitted
result = fitted.run(dict(np.load("data.npz")), seed=7, {})["beta"]
np.save("result.npy", result["mean"] if isinstance(result, dict) else result)
"""


@pytest.mark.parametrize(
    ("method", "options"), [("gibbs", {"draws": 40, "warmup": 10}), ("cavi", {}), ("svi", {"n_iter": 60})]
)
def test_it_runs_without_virdsl_and_gives_the_same_numbers(tmp_path, method, options):
    rng = np.random.default_rng(0)
    data = {"X": rng.normal(size=(300, 3)), "y": rng.integers(2, size=300)}
    model = virdsl.load("probit_hs")
    (tmp_path / "fitted.py").write_text(model.generate(method), encoding="utf-8")
    np.savez(tmp_path / "data.npz", **data)
    subprocess.run([sys.executable, "-c", ALONE.format(f"**{options}")], cwd=tmp_path, check=True)
    fit = getattr(model, method)(data, seed=7, progress=False, **options)
    ours = fit.draws("beta")[0] if method == "gibbs" else fit.mean("beta")
    assert np.array_equal(np.load(tmp_path / "result.npy"), ours)


def test_the_text_does_not_depend_on_hashing(tmp_path):
    script = (
        "import virdsl\nfor name in ('mv_lm_uninf', 'varying_slope', 'dp_mixture'):\n"
        "    print(ascii([virdsl.load(name).generate(method) for method in ('gibbs', 'svi')]))"
    )
    texts = set()
    for seed in "12":
        environment = os.environ | {"PYTHONHASHSEED": seed, "VIRDSL_CACHE_DIR": str(tmp_path / seed)}
        texts.add(
            subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, check=True).stdout
        )
    assert len(texts) == 1


@pytest.mark.parametrize("method", ["gibbs", "cavi", "svi"])
@pytest.mark.parametrize(
    "names",
    [
        ("lambda", "np", "rng", "class"),
        ("d", "s", "q", "rows"),
        ("count", "adapt", "special", "locals"),
        ("λ", "labels", "σ2", "_"),
        ("lambda_", "lambda", "State", "globals"),
    ],
)
def test_no_name_or_comment_becomes_code(fit, names, method):
    y, x, m, b = names
    text = f'# """ \\N {{0}} \'\'\'\ndata {y}[N]\ndata {x}[N]  # """\n{y} ~ Normal({m} + {b} * {x}, sd=1)\n'
    text += f"{m} ~ Normal(0, sd=1)\n{b} ~ Normal(0, sd=1)"
    result = fit(text, {y: [1, 2, 6], x: [-1, 0, 1]}, method)
    assert [result.mean(m), result.mean(b)] == pytest.approx([9 / 4, 5 / 3], abs=0.03)


def loop_of(source):
    """The text of the functions that run at every iteration."""
    functions = [node for node in ast.parse(source).body if isinstance(node, ast.FunctionDef)]
    loop = [node.body[1:] for node in functions if node.name.startswith("update_") or node.name == "elbo"]
    return "\n".join(ast.unparse(statement) for body in loop for statement in body)


@pytest.mark.parametrize("method", ["gibbs", "cavi"])
@pytest.mark.parametrize("factorize", [[], ["beta"]])
def test_a_linear_sweep_reads_nothing_as_long_as_the_data(method, factorize):
    options = {"factorize": factorize} if method == "cavi" else {}
    source, namespace = virdsl.load("lm_lasso").generate(method, **options), {}
    exec(source, namespace)
    rng = np.random.default_rng(0)
    d = namespace["prepare"]({"X": rng.normal(size=(101, 3)), "y": rng.normal(size=101)})
    read = set(re.findall(r"\bd\.(\w+)", loop_of(source)))
    assert read and not any(101 in np.shape(getattr(d, name)) for name in read)


CROSSED = """
data y[N]
data g[N] in J
data h[N] in K
y ~ Normal(m + a[g] + b[h], sd=1)
m ~ Flat()
a[J] ~ Normal(0, sd=1)
b[K] ~ Normal(0, sd=1)
"""


def test_crossed_effects_form_no_matrix_over_both(fit):
    size = 100_000  # a matrix over both would take 80 GB
    result = fit(CROSSED, {"y": np.ones(size), "g": np.arange(size), "h": np.arange(size)[::-1]}, "cavi", max_iter=3)
    assert result.sd("b") == pytest.approx((2 / 3) ** 0.5, rel=1e-4)  # each pair has precision [[2, 1], [1, 2]]


@pytest.mark.parametrize("name", sorted(library_models()))
def test_each_update_has_its_conditional_in_a_docstring(name):
    tree = ast.parse(virdsl.load(name).generate("gibbs"))
    updates = [node for node in tree.body if isinstance(node, ast.FunctionDef) and node.name.startswith("update_")]
    assert updates and all("|" in ast.get_docstring(node) for node in updates)
