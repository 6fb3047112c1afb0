"""Measure streamed and distributed fits.

    python tests/benchmarks/large_data.py fits --rows 1000000 10000000   time and memory, from Parquet
    python tests/benchmarks/large_data.py traffic                        bytes in a round on a local cluster
    python tests/benchmarks/large_data.py steps                          SVI's default step against the adaptive one

`fits` writes 410 bytes a row to a temporary folder, SVI as much again, and both are removed afterwards.
"""

import argparse
import importlib
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

COLUMNS = [f"x{number}" for number in range(1, 51)]
TRUTH = np.r_[np.linspace(0.5, -0.5, 10), np.zeros(40)]
COUNTS = ("event", "count", "exposure")
GROUP_ROWS = 1_000_000  # about pyarrow's default
JOBS = {
    "read groups": None,
    "read batches": None,
    "lm_hs cavi": ("lm_hs", "cavi", "y"),
    "probit_hs svi": ("probit_hs", "svi", "event"),
    "probit_hs cavi": ("probit_hs", "cavi", "event"),
    "poisson_ridge cavi": ("poisson_ridge", "cavi", "count"),
}


def write_rows(path, rows):
    import pyarrow as pa
    import pyarrow.parquet as pq

    rng = np.random.default_rng(0)
    schema = pa.schema([*((name, pa.float64()) for name in (*COLUMNS, "y")), *((name, pa.int16()) for name in COUNTS)])
    with pq.ParquetWriter(path, schema) as writer:
        for start in range(0, rows, GROUP_ROWS):
            columns = rng.normal(size=(len(COLUMNS), min(GROUP_ROWS, rows - start)))
            y = TRUTH @ columns + rng.normal(size=columns.shape[1])
            counts = np.array([y > 0, rng.poisson(np.exp(TRUTH @ columns)), np.ones(len(y))], np.int16)
            writer.write_table(pa.table([*columns, y, *counts], schema=schema))


def run_job(job, path):
    """In a process of its own, so that the peak is the job's."""
    import pyarrow.parquet as pq

    import virdsl

    result = {}
    if JOBS[job]:
        importlib.import_module(
            "virdsl.inference.parts.fitting"
        )  # imports are not timed, for the fits or for the reads
        model = virdsl.load(JOBS[job][0])
    wall, cpu = time.perf_counter(), time.process_time()
    if JOBS[job]:
        _, method, response = JOBS[job]
        fit = getattr(model, method)(path, bind={"y": response, "X": COLUMNS}, stream=True, seed=1)
        result = {"mean": fit.mean("b").tolist(), "sd": fit.sd("b").tolist(), "steps": len(fit.elbo)}
        result["converged"] = bool(fit.converged)
    elif job == "read batches":
        for _ in pq.ParquetFile(path, buffer_size=1 << 18, pre_buffer=False).iter_batches(20_000):
            pass
    else:
        file = pq.ParquetFile(path)
        for group in range(file.num_row_groups):
            file.read_row_group(group)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps({"wall": wall, "cpu": cpu, "peak": peak, **result}))


def in_process(*arguments):
    return subprocess.run([sys.executable, __file__, *arguments], stdout=subprocess.PIPE, check=True).stdout


def evict(path):
    """Drop the file from the page cache."""
    with path.open("rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def time_jobs(path, jobs, repeats, cold):
    """Each job's run of median length. The jobs take turns, so that a drift in the machine's speed hits all alike."""
    runs = {job: [] for job in jobs}
    for repeat in range(repeats):
        for job in jobs:
            if not (repeat and job.startswith(("probit", "poisson"))):  # these take minutes
                if cold:
                    evict(path)
                runs[job].append(json.loads(in_process("job", "--path", str(path), "--jobs", job)))
    ordered = {job: sorted(each, key=lambda run: run["wall"]) for job, each in runs.items()}
    return {job: {**o[len(o) // 2], "range": (o[0]["wall"], o[-1]["wall"])} for job, o in ordered.items()}


def measure_fits(sizes, jobs, repeats, cold):
    for rows in sizes:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "rows.parquet"
            in_process("write", "--path", str(path), "--rows", str(rows))
            print(f"{rows:,} rows, {path.stat().st_size / 1e9:.2f} GB")
            found = time_jobs(path, jobs, repeats, cold)
            for job, r in found.items():
                line = f"  {job:18} {r['wall']:6.2f} s wall ({r['range'][0]:.2f} to {r['range'][1]:.2f})"
                line += f" {r['cpu']:6.1f} s CPU {r['peak'] / 1e6:5.0f} MB"
                if "mean" in r:
                    line += f"  {r['steps']} iterations, converged {r['converged']}"
                    line += f", largest error {np.abs(r['mean'] - TRUTH).max():.4f}"
                print(f"{line}  (load {os.getloadavg()[0]:.1f})", flush=True)
            if "lm_hs cavi" in found and (reads := [r["wall"] for job, r in found.items() if not JOBS[job]]):
                print(f"  lm_hs takes {found['lm_hs cavi']['wall'] / min(reads):.1f} times the quicker bare read")
            if (svi := found.get("probit_hs svi")) and (cavi := found.get("probit_hs cavi")):
                gap = np.abs(np.subtract(svi["mean"], cavi["mean"])) / cavi["sd"]
                print(f"  SVI is at most {gap.max():.2f} posterior sd from CAVI")


def measure_traffic():
    from distributed import Client

    import virdsl
    from virdsl.cli.cluster import local_cluster
    from virdsl.inference.parts.cluster import Cluster

    rounds, run = [], Cluster.run

    def counted(self, steps, chain):
        sent, received, began = self.sent, self.received, time.perf_counter()
        sums = run(self, steps, chain)
        shards = len(self.shards)
        rounds.append(((self.sent - sent) / shards, (self.received - received) / shards, time.perf_counter() - began))
        return sums

    Cluster.run = counted
    with local_cluster(2) as cluster, Client(cluster) as client, tempfile.TemporaryDirectory() as folder:
        for rows in (10_000, 1_000_000):
            parts = Path(folder) / str(rows)
            parts.mkdir()
            for part in range(4):
                write_rows(parts / f"{part}.parquet", rows // 4)
            for method, options in (("cavi", {"max_iter": 20}), ("gibbs", {"draws": 20, "warmup": 0, "chains": 1})):
                rounds.clear()
                fit = getattr(virdsl.load("probit_hs"), method)
                fit(parts, bind={"y": "event", "X": COLUMNS}, client=client, seed=1, **options)
                sent, received, seconds = np.median(rounds, axis=0)
                print(
                    f"probit_hs {method:5} {rows:9,} rows: {sent:,.0f} bytes to and {received:,.0f} from each worker, "
                    f"{1000 * seconds:.0f} ms a round, {len(rounds)} rounds  (load {os.getloadavg()[0]:.1f})"
                )


def compare_steps(rows=20_000, seeds=3):
    import virdsl

    rng = np.random.default_rng(0)
    x, group = rng.normal(size=(rows, 10)), rng.integers(0, 100, rows)
    y = x @ np.r_[1, -0.5, 0.25, np.zeros(7)] + rng.normal(size=rows)
    cases = {
        "lm_hs": {"X": x, "y": y},
        "probit_hs": {"X": x, "y": y > 0},
        "varying_intercept": {"X": x, "y": y + rng.normal(size=100)[group], "group": group},
    }
    for name, data in cases.items():
        model = virdsl.load(name)
        exact = model.cavi(data, seed=1).summary()
        for batch_size in (None, 200):
            gaps = {}
            for step in (None, "adaptive"):
                fits = (model.svi(data, step=step, batch_size=batch_size, seed=seed) for seed in range(seeds))
                gaps[step] = max(((fit.summary()["mean"] - exact["mean"]).abs() / exact["sd"]).max() for fit in fits)
            print(f"{name:18} batch_size={batch_size}: default {gaps[None]:.3f}, adaptive {gaps['adaptive']:.3f} sd")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["fits", "traffic", "steps", "write", "job"])
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--jobs", nargs="+", choices=list(JOBS), default=list(JOBS))
    parser.add_argument("--repeats", type=int, default=9, help="of the reads and the linear fit")
    parser.add_argument("--cold", action="store_true", help="drop the file from the page cache before each run")
    parser.add_argument("--path", help=argparse.SUPPRESS)
    given = parser.parse_args()
    warnings.filterwarnings("ignore", "CAVI did not converge")
    {
        "fits": lambda: measure_fits(given.rows, given.jobs, given.repeats, given.cold),
        "traffic": measure_traffic,
        "steps": compare_steps,
        "write": lambda: write_rows(given.path, given.rows[0]),
        "job": lambda: run_job(given.jobs[0], given.path),
    }[given.what]()


if __name__ == "__main__":
    main()
