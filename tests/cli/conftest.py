import pandas as pd
import pytest
from click.testing import CliRunner
from driver_support import PROBIT, probit_data

from virdsl.cli import main


@pytest.fixture(autouse=True)
def workspace(monkeypatch, tmp_path):
    """A folder to work in, with a model and a table."""
    monkeypatch.chdir(tmp_path)
    data = probit_data(60)
    (tmp_path / "m.vir").write_text(PROBIT + "report b, penalty\n")
    pd.DataFrame(data["X"], columns=["age", "[red]bmi", "dose"]).assign(ill=data["y"]).to_csv("d.csv", index=False)


@pytest.fixture
def cli():
    def run(line, status=0):
        result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run
