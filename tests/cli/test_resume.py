import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import virdsl

FIT = "fit m.vir --data d.csv --bind y=ill --seed 1 --chains 2 --out fit.npz"


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_a_real_process_is_stopped_and_resumed_to_the_same_draws(cli, ending):
    model = virdsl.load("m.vir")
    model.generate()
    command = [sys.executable, "-m", "virdsl", *FIT.split(), "--draws", "100000", "--thin", "50"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        while not Path("fit.npz").exists() and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(ending)
        errors = process.communicate()[1]
    assert process.returncode == (1 if ending == signal.SIGINT else -9), errors
    assert "Traceback" not in errors
    stopped = virdsl.load_fit("fit.npz")
    assert stopped.partial
    total = stopped._run.draws["b"].shape[1] + 5
    cli(f"{FIT} --resume --draws {total}")
    whole = model.gibbs("d.csv", draws=total, thin=50, chains=2, seed=1, bind={"y": "ill"})
    np.testing.assert_array_equal(virdsl.load_fit("fit.npz").draws("b"), whole.draws("b"))


def test_a_checkpoint_from_warm_up_finishes_under_the_same_command(cli, monkeypatch):
    def save_and_stop(checkpoints):
        checkpoints.save()
        raise KeyboardInterrupt

    line = f"{FIT} --draws 40 --warmup 30 --format csv"
    with monkeypatch.context() as patch:
        patch.setattr("virdsl.inference.jobs.rounds.Checkpoints.save_if_due", save_and_stop)
        cli(line, status=1)
    assert virdsl.load_fit("fit.npz").partial
    resumed = cli(f"{line} --resume").stdout
    assert "Nothing is left" in cli(f"{line} --resume").stderr
    assert resumed == cli(line).stdout


def test_resuming_refuses_other_data_models_and_options(cli):
    assert "afresh" in cli(f"{FIT} --draws 10 --warmup 5 --resume").stderr
    assert "thin 1" in cli(f"{FIT} --resume --thin 2", status=2).stderr
    assert "not the data" in cli(f"{FIT} --resume --bind X=age,dose", status=2).stderr
    Path("m.vir").write_text(Path("m.vir").read_text().replace("rate=1", "rate=2"))
    assert "model has changed" in cli(f"{FIT} --resume", status=2).stderr
