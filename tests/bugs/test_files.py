"""BUGS programs, WinBUGS data and files of start values, from Python and the command line."""

import re
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import virdsl
from virdsl.cli import main
from virdsl.data.formats.rectangular import read_rectangular

# Two far modes for each element, so that a chain stays where it starts.
MODES = "data y[N]\nb[N] ~ Normal(0, sd=100)\ny ~ Normal(b ** 2, sd=0.001)"
SHORT = {"draws": 5, "warmup": 0, "seed": 1, "cores": 1}


@pytest.fixture(autouse=True)
def workspace(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def test_commands_take_a_program_and_winbugs_data():
    Path("m.txt").write_text(
        "model { for (i in 1:n.row) { y[i] ~ dnorm(b.1 * X[i, 2] + Z[i, 1], 1) }\n b.1 ~ dflat() }"
    )
    Path("a.txt").write_text("list(n.row = 2, X = structure(.Data = c(9, 1, 9, 2), .Dim = c(2, 2)))")
    Path("b.txt").write_text("y[] Z[,1] Z[,2]\n4 1 NA\n8 2 0\nEND\n")
    Path("i.txt").write_text("list(b.1 = 0)\nlist(b.1 = 1)")

    def run(line):
        result = CliRunner().invoke(main, f"{line} --data a.txt b.txt".split(), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    run("convert m.txt -o m.vir")
    assert run("explain m.txt b_1").splitlines()[1:] == run("explain m.vir b_1").splitlines()[1:]
    assert "b_1" in run("graph m.txt")
    table = run("fit m.txt --init i.txt --chains 2 --seed 1 --cores 1 --format csv")
    assert float(table.splitlines()[1].split(",")[1]) == pytest.approx(3, abs=0.05)


@pytest.mark.filterwarnings("ignore::virdsl.VirWarning")
def test_each_chain_starts_from_its_own_values_and_a_gap_is_chosen():
    Path("second.R").write_text('"b" <- c(-30, NA)\n".RNG.seed" <- 3')
    model, data = virdsl.parse(MODES), {"y": [900, 900]}
    draws = model.gibbs(data, chains=2, init=[{"b": [30, -30]}, "second.R"], **SHORT).draws("b")
    assert np.sign(draws[:, 0, 0]).tolist() == [1, -1]
    assert draws[0, 0, 1] < 0 and np.isfinite(draws).all()
    with pytest.raises(virdsl.DataError, match="2 sets of start values, but there are 3 chains"):
        model.gibbs(data, chains=3, init=[{}, {}], **SHORT)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x[] y[]\n1 2\n3\n4 5\nEND", "Line 4"),
        ("x[] y[]\n1 two\nEND", "'two' is not a number"),
        ("x[] x[]\n1 2\nEND", "repeated"),
        ("x[] y[]\n1 2\n3\nEND", "1 of its 2 values"),
        ("x[,999999,999999]\n1\nEND", "only 1 of"),
        ("x[]\n1\nEND\ny[]\n2\nEND", "more follows END"),
    ],
)
def test_a_bad_rectangular_file_is_explained(text, message):
    with pytest.raises(virdsl.DataError, match=message):
        read_rectangular(text, "f")


def test_the_manual_s_example_is_what_the_commands_print():
    page = (Path(__file__).parents[2] / "docs/bugs.md").read_text("utf-8")
    program, data, converted, explained = re.findall(r"^```\w*\n(.*?)^```", page, re.M | re.S)
    Path("ward.R").write_text(data)
    model = virdsl.from_bugs(program.partition("\n")[2], "ward.R")
    assert str(model) == converted
    assert str(model.explain("rate", data="ward.R")).strip() == explained.strip()


def test_a_default_of_data_gives_way_and_reads_no_latent():
    text = "data x[N]\ndata y[N] = twice\ntwice = 2 * {}\nm[N] ~ Flat()\ny ~ Normal(m + 0 * x, sd=1)"
    model = virdsl.parse(text.format("x"))
    at_mode = -np.log(2 * np.pi)
    assert model.log_joint({"x": [1, 2]}, {"m": [2, 4]}) == pytest.approx(at_mode)
    assert model.log_joint({"x": [1, 2], "y": [5, 6]}, {"m": [5, 6]}) == pytest.approx(at_mode)
    with pytest.raises(virdsl.ModelError, match="derived from other data"):
        virdsl.parse(text.format("m"))


@pytest.mark.parametrize(
    "changed",
    [
        'y <- c("1990" = 1, "1991" = 2, "1992" = 4)',
        "y <- c(p = 1, q = 2, r = 4); w <- c(r = 1, q = 2, p = 3)",
        'X <- structure(c(0, 0, 0, 1, 2, 3), dim = 3:2, dimnames = list(NULL, c("X", "b")))',
        'X <- structure(c(0, 0, 0, 1, 2, 3), dim = 3:2, dimnames = list(c("u", "v", "w"), c("2", "1")))',
        'g <- structure(c(2L, 1L, 2L), levels = c("low", "high"), class = "factor")',
        'g <- structure(c(2L, 1L, 2L), levels = c("2", "1"), class = "factor")',
    ],
)
@pytest.mark.filterwarnings("ignore::virdsl.VirWarning")
def test_names_and_levels_of_r_mean_nothing(changed):
    program = """model {
      for (i in 1:3) { y[i] ~ dnorm(b[g[i]] * X[i, 2] + w[i] + y0, 1) }
      for (j in 1:2) { b[j] ~ dflat() }
      y0 <- w[1] - 1
    }"""
    plain = ["y <- c(1, 2, 4)", "w <- 1:3", "g <- c(2, 1, 2)", "X <- matrix(c(0, 0, 0, 1, 2, 3), 3)"]
    Path("X.R").write_text("\n".join({line[0]: line for line in (*plain, *changed.split("; "))}.values()))
    model = virdsl.from_bugs(program, "X.R")
    expected = -(2**2 + 2**2 + 5**2) / 2 - 1.5 * np.log(2 * np.pi)
    assert model.log_joint("X.R", {"b": [1, 2]}) == pytest.approx(expected)
    assert model.gibbs("X.R", chains=1, **SHORT).mean("b").shape == (2,)
