"""Fits on a cluster of two worker processes on loopback, and from the command line."""

import io
import os
import signal

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from distributed import Client
from parts_support import BINDS, assert_same, rows, write_parts

import virdsl
from virdsl.cli.cluster import local_cluster
from virdsl.cli.fit import fit as fit_command
from virdsl.cli.fits import predict as predict_command
from virdsl.inference.parts.cluster import Cluster

pytestmark = pytest.mark.filterwarnings("ignore::virdsl.VirWarning")
STEPS = {"max_iter": 5, "rel_tol": 0, "seed": 3}


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.mark.parametrize("name", BINDS)
def test_cavi_over_uneven_and_empty_files(name, client, tmp_path):
    model, options = virdsl.load(name), {"bind": BINDS[name], **STEPS}
    found = model.cavi(write_parts(rows(), tmp_path / "rows"), client=client, **options)
    assert_same(found, model.cavi(rows(), **options))


def test_calibration_of_a_dask_frame(client):
    import dask.dataframe as dd

    model, options = virdsl.load("probit_hs"), {"bind": BINDS["probit_hs"], "calibrate": True, **STEPS}
    frame = rows(by="a")
    lazy = dd.from_pandas(frame, npartitions=5)
    found = model.cavi(lazy[lazy["a"] < 0], client=client, **options)
    assert_same(found, model.cavi(frame[frame["a"] < 0], **options))


def test_long_messages(client):
    rng = np.random.default_rng(0)
    model, data = virdsl.load("probit_hs"), {"X": rng.normal(size=(200, 90)), "y": rng.integers(0, 2, 200)}
    assert_same(model.cavi(data, client=client, **STEPS), model.cavi(data, **STEPS))


def test_traffic_does_not_grow_with_the_rows(client, monkeypatch):
    traffic, close = [], Cluster.close
    monkeypatch.setattr(Cluster, "close", lambda self: traffic.append(self.sent + self.received) or close(self))
    for count in (500, 3000):
        virdsl.load("probit_hs").cavi(rows(count), bind=BINDS["probit_hs"], client=client, **STEPS)
    assert traffic[1] == pytest.approx(traffic[0], rel=0.01)


def test_a_bad_row_is_reported_from_a_worker(client, tmp_path):
    frame = rows()
    frame.loc[333 + 160, "b"] = np.inf
    with pytest.raises(virdsl.DataError, match=r"row 161, column 'b' \(in .*part-13.parquet\)"):
        virdsl.load("lm_hs").cavi(write_parts(frame, tmp_path / "rows"), client=client)


def test_what_a_cluster_cannot_do(client):
    model = virdsl.load("lm_hs")
    with pytest.raises(virdsl.DataError, match="use CAVI or Gibbs"):
        model.svi(rows(), client=client)
    with pytest.raises(virdsl.DataError, match=r"distributed.Client, not a str"):
        model.cavi(rows(), client="somewhere")


def test_the_commands(client, tmp_path):
    def run(command, *arguments):
        result = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return pd.read_csv(io.StringIO(result.stdout), index_col=0)

    rows().to_csv(data := tmp_path / "rows.csv", index=False)
    call = [fit_command, "lm_hs", "--data", data, "--method", "cavi", "--seed", 1, "--rel-tol", 0, "--format", "csv"]
    expected, saved = run(*call, "--max-iter", 6), tmp_path / "fit.npz"
    run(*call, "--max-iter", 3, "--stream", "--out", saved)
    found = run(*call, "--max-iter", 6, "--scheduler", client.scheduler.address, "--out", saved, "--resume")
    pd.testing.assert_frame_equal(found, expected, rtol=1e-8)
    call = [predict_command, saved, "--data", data, "--format", "csv"]
    pd.testing.assert_frame_equal(run(*call, "--stream"), run(*call), atol=1e-6)


def test_killing_a_worker_changes_no_draw(client, tmp_path, monkeypatch):
    """Each row's effect and its auxiliary variable depend on their last values, so the lost ones must be redone."""
    model = virdsl.parse("""
        data y[N]
        y ~ Bernoulli(Phi(a + u))
        u[N] ~ Normal(0, prec=tau)
        a ~ Normal(0, sd=1)
        tau ~ Gamma(3, rate=1)
    """)
    folder = write_parts(rows()[["answer"]], tmp_path / "rows")
    options = {"bind": {"y": "answer"}, "draws": 8, "warmup": 0, "chains": 1, "seed": 2}
    undisturbed, rounds, killed, run = model.gibbs(folder, client=client, **options), [], [], Cluster.run

    def run_and_kill(self, steps, chain):
        rounds.append(chain)
        if len(rounds) == 7:
            (holder, *_) = client.who_has(self.kept[chain])[self.kept[chain][0].key]
            killed.append(client.run(os.getpid, workers=[holder])[holder])
            os.kill(killed[0], getattr(signal, "SIGKILL", signal.SIGTERM))
        return run(self, steps, chain)

    monkeypatch.setattr(Cluster, "run", run_and_kill)
    found = model.gibbs(folder, client=client, **options)
    assert killed and len(rounds) > 7
    np.testing.assert_array_equal(found.draws("a"), undisturbed.draws("a"))
    np.testing.assert_allclose(found.draws("a"), model.gibbs(folder, **options).draws("a"), rtol=1e-9)
    client.wait_for_workers(2, 60)
