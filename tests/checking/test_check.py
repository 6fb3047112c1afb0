import ast
import functools
from pathlib import Path

import numpy as np
import pytest

import virdsl
from virdsl.checking import check
from virdsl.checking.joint import Joint
from virdsl.checking.replicates import draw_replicates
from virdsl.checking.small_data import small_dataset
from virdsl.cli import main
from virdsl.data.binding.binder import bind_data
from virdsl.language.library import library_models

MEAN = "data y[N]\nm ~ Normal(0, prec=t)\ny ~ Normal(m, sd=1)\n"


@pytest.fixture(autouse=True)
def little_effort(monkeypatch):
    monkeypatch.setattr(check, "Effort", functools.partial(check.Effort, sweeps=1, draws=50, chains=40))


def parts(report):
    return {part.title: part for part in report.parts}


@pytest.mark.parametrize("name", library_models())
def test_every_library_model_passes(name):
    report = virdsl.load(name).check(seed=0)
    assert report.passed, report
    assert parts(report)["conditional"].passed == set(report.variables), report
    # CAVI refuses a kernel with several unknowns.
    assert parts(report)["ELBO"].overall == ("skipped" if name == "gaussian_process" else "ok"), report


def test_the_report_has_a_line_for_each_variable_and_repeats_with_its_seed():
    model = virdsl.parse(MEAN + "t ~ Gamma(3, rate=2)")
    text = str(model.check(seed=5))
    assert [line.split() for line in text.splitlines()[3:5]] == [["t", "ok", "ok", "ok"], ["m", "ok", "ok", "ok"]]
    assert text == str(model.check(seed=5))


@pytest.mark.parametrize(
    ("prior", "reason"), [("Flat(lower=0)", "t is Flat"), ("Gamma(0.001, rate=0.001)", "too vague")]
)
def test_geweke_is_skipped_with_a_reason(prior, reason):
    report = virdsl.parse(f"{MEAN}t ~ {prior}").check(seed=0)
    assert report.passed
    assert parts(report)["Geweke"].overall == "skipped"
    assert reason in parts(report)["Geweke"].note


def test_vague_consts_are_made_firmer_and_the_report_says_so():
    geweke = parts(virdsl.parse(f"{MEAN}const a = 0.001\nt ~ Gamma(a, rate=a)").check(seed=0))["Geweke"]
    assert geweke.overall == "ok"
    assert "skipped at the model's own priors" in geweke.note
    assert "a set to 1" in geweke.note


def test_a_method_that_refuses_the_model_is_skipped():
    report = virdsl.parse("data y[N]\nk ~ Poisson(3)\ny ~ Normal(k, sd=1)").check(seed=0)
    assert report.passed
    assert [part.overall for part in report.parts] == ["ok", "skipped", "skipped", "ok"]
    assert "cannot fit" in parts(report)["ELBO"].note


@pytest.mark.parametrize("rows", [4, 400])
def test_given_data_wide_or_long_and_with_gaps(rows):
    rng = np.random.default_rng(0)
    data = {"X": rng.normal(size=(rows, 6)), "y": np.r_[np.nan, rng.normal(size=rows - 1)]}
    model = virdsl.parse("data X[N, P]\ndata y[N]\nb[P] ~ Normal(0, sd=1)\ny ~ Normal(X @ b, sd=1)")
    report = model.check(data, seed=0)
    assert report.passed, report
    assert parts(report)["conditional"].passed == {"b", "y"}
    assert ("made-up" in parts(report)["Geweke"].note) == (rows == 400)


def test_made_up_data_has_distinct_sizes_an_empty_group_and_the_quoted_labels():
    graph = virdsl.parse(
        "data X[N, P]\ndata g[N] in J\ndata h[N] in L\ndata y[N]\nconst K = 3\n"
        "b[P] ~ Normal(0, sd=1)\na[J] ~ Normal(0, sd=1)\nc[L, K] ~ Normal(0, sd=1)\n"
        'y[n] ~ Normal(X[n] @ b + a[g[n]] + c[h[n], 1] - c["north", 2], sd=1) for n in N'
    )._graph
    dataset = small_dataset(graph, {"N": 9}, np.random.default_rng(0))
    assert len(set(dataset.sizes.values())) == 5
    assert dataset.sizes["N"] == 9
    assert len(set(dataset.values["g"])) == dataset.sizes["J"] - 1
    assert "north" in dataset.labels["L"]


def test_replicates_are_censored_as_the_data_were():
    graph = virdsl.parse(
        "data y[N]\ndata lost[N]\nm ~ Normal(0, sd=1)\ny ~ Normal(m, sd=1, right_censored=lost)"
    )._graph
    joint = Joint(graph, bind_data(graph, {"y": [0.5, 0.1], "lost": [1, 0]}))
    drawn = draw_replicates(joint, np.random.default_rng(0), 50, {})
    beyond = drawn.values["y"] > [0.5, np.inf]
    assert beyond.any()
    np.testing.assert_array_equal(drawn.data["lost"], beyond)
    np.testing.assert_array_equal(drawn.data["y"], np.minimum(drawn.values["y"], [0.5, np.inf]))


def test_the_command_exits_with_1_on_a_failure(monkeypatch, tmp_path, capsys):
    def status():
        with pytest.raises(SystemExit) as stop:
            raise SystemExit(main(["check", str(path), "--seed", "0"]))
        return stop.value.code or 0

    path, honest = tmp_path / "mean.vir", check.module_source
    path.write_text(MEAN + "t ~ Gamma(3, rate=2)")
    assert status() == 0
    monkeypatch.setattr(check, "module_source", lambda *key: honest(*key).replace("(rng, 3.5,", "(rng, 4,"))
    assert status() == 1
    assert "FAILED" in capsys.readouterr().out


def test_the_check_imports_nothing_of_the_analyzer():
    for path in Path(check.__file__).parent.glob("*.py"):
        imported = [node.module for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        analyzer = (
            "virdsl.language.algebra",
            "virdsl.compiler.augment",
            "virdsl.compiler.conjugacy",
            "virdsl.compiler.backends",
        )
        assert not [module for module in imported if module.startswith(analyzer)]
