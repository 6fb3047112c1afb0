import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from driver_support import amended, run_python

import virdsl
from virdsl.cli.output import as_csv, as_table

FIT = "fit m.vir --data d.csv --bind y=ill --seed 1"


def read_csv(text):
    return pd.read_csv(io.StringIO(text), index_col=0, dtype=str).map(float)


@pytest.mark.filterwarnings("ignore::virdsl.VirWarning")
def test_csv_is_the_summary_alone_at_full_precision(cli):
    result = cli(f"{FIT} --method svi --batch-size 20 --step 1,0.7 --n-iter 50 --level 0.8 --format csv")
    fit = virdsl.load("m.vir").svi("d.csv", 50, 20, (1, 0.7), bind={"y": "ill"}, seed=1)
    np.testing.assert_array_equal(read_csv(result.stdout), fit.summary(level=0.8))
    assert "seed 1" in result.stderr


def test_a_saved_fit_summarises_predicts_and_plots(cli):
    table = cli(f"{FIT} --method cavi --out fit.npz").stdout
    assert "b[[red]bmi]" in table
    assert cli("summary fit.npz").stdout == table
    fit = virdsl.load_fit("fit.npz")
    rows = json.loads(cli("summary fit.npz --variables penalty --format json").stdout)
    assert rows["penalty"]["mean"] == fit.mean("penalty")
    cli("predict fit.npz --data d.csv -o p.csv")
    np.testing.assert_array_equal(read_csv(Path("p.csv").read_text()), fit.predict("d.csv")["y"])
    cli("plot fit.npz fit.npz -o out.png")
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    cli("plot fit.npz fit.npz --level 0.8 --labels before,after -o out.svg")
    assert all(text in Path("out.svg").read_text("utf-8") for text in ("80%", "before", "after"))


def test_several_files_follow_one_flag(cli):
    table = pd.read_csv("d.csv")
    np.savez("X.npz", X=table.iloc[:, :3])
    Path("y.json").write_text(json.dumps({"y": table["ill"].tolist()}))
    apart = cli("fit --data X.npz y.json m.vir --method cavi --seed 1 --format csv").stdout
    np.testing.assert_allclose(read_csv(apart), read_csv(cli(f"{FIT} --method cavi --format csv").stdout))


def test_simulated_data_can_be_fitted(cli):
    cli("simulate m.vir --set N=800 --set P=2 --set b=1,-0.5 --seed 1 -o sim.npz")
    table = read_csv(cli("fit m.vir --data sim.npz --method cavi --format csv").stdout)
    np.testing.assert_allclose(table["mean"][:2], [1, -0.5], atol=0.25)


def test_commands_on_a_model_alone(cli):
    model = virdsl.load("m.vir")
    assert cli("explain m.vir penalty --why").stdout.strip() == model.explain("penalty", why=True).strip()
    assert cli("graph m.vir").stdout.startswith("digraph")
    cli("generate m.vir --method cavi -o module.py")
    assert Path("module.py").read_text(encoding="utf-8") == model.generate("cavi")
    assert "probit_hs" in cli("library").stdout
    assert cli("library lm_ridge").stdout == str(virdsl.load("lm_ridge"))


def test_the_cache_is_listed_and_cleared(cli, monkeypatch):
    monkeypatch.setenv("VIRDSL_CACHE_DIR", "own")
    cli("generate m.vir")
    assert Path(cli("cache list").stdout.split()[0]).is_file()
    assert "1 module " in cli("cache clear").stdout
    assert cli("cache list").stdout == ""


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit lm_rige --data d.csv", "Did you mean lm_ridge"),
        ("fit d.csv --data d.csv", "d.csv:1:"),
        ("fit m.vir", "X"),
        ("fit m.vir --data absent.csv", "absent.csv"),
        (f"{FIT} --bind X", "should have the form"),
        (f"{FIT} --set penalti=1", "Did you mean penalty"),
        (f"{FIT} --set N=many", "not a number"),
        (f"{FIT} --draws 0", "at least 1"),
        (f"{FIT} --method cavi --draws 5", "belongs to gibbs"),
        (f"{FIT} --method svi --step fast", "adaptive"),
        (f"{FIT} --variables bb", "Did you mean b"),
        (f"{FIT} --out absent/fit.npz", "does not exist"),
        (f"{FIT} --out d.csv", "overwrite"),
        (f"{FIT} --resume", "needs --out"),
        (f"{FIT} --out=", "name is empty"),
        ("predict fit.npz --data d.csv --out p.xlsx", "End it in .csv"),
        ("plot fit.npz --out p.pgf", "picture's extension"),
        ("simulate lm_ridge --set N=1 --set P=2", "too few rows for sd(X)"),
        ("fit m.vir", "--data FILE"),
        ("summary d.csv", "not a saved fit"),
        ("explain m.vir nothing", "nothing"),
        ("library probit", "no model"),
    ],
)
def test_a_mistake_exits_with_2_and_a_message(cli, line, message):
    result = cli(line, status=2)
    assert message in result.stderr
    assert not result.stdout


def test_a_failed_run_exits_with_1(cli, monkeypatch):
    broken = amended(virdsl.load("m.vir"), "gibbs", "def update_penalty(d, s, rng): 1 / 0")
    monkeypatch.setattr(virdsl, "load", lambda name: broken, raising=False)
    assert "update of penalty" in cli(FIT, status=1).stderr


def test_labels_stay_text():
    frame = pd.DataFrame({"mean": [1.0, 2.0]}, index=["=1+1", "a\x1b[2Jb"])
    assert as_csv(frame).splitlines()[1] == "'=1+1,1.0"
    assert "\x1b" not in as_table(frame) + as_csv(frame)


def test_a_row_is_rounded_by_its_own_sd():
    frame = pd.DataFrame({"mean": [1e8 + 0.123456, 1.23456e-9], "sd": [0.03, 2e-11]}, index=["a", "b"])
    assert [line.split()[1] for line in as_table(frame).splitlines()[1:]] == ["100000000.1235", "1.2346e-09"]


def test_help_imports_nothing_heavy():
    code = "import sys; from virdsl.cli import main; main(['--help'], standalone_mode=False); print(*sys.modules)"
    assert not {"numpy", "lark", "rich", "pandas"} & set(run_python(code).splitlines()[-1].split())
