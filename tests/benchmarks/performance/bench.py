"""The settings of one run, and its ways to time a call or a process."""

import os
import resource
import signal
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[2]
CLOCKS = {"wall": time.perf_counter, "cpu": time.process_time}
HUNG = 1800  # seconds


class Skipped(Exception):
    """Something that the measurement needs is not on this machine."""


class Failed(Exception):
    """A process crashed or ran out of time. `status` is its exit status, if it has one."""

    def __init__(self, message, status=None):
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class Bench:
    scratch: Path
    peers: str
    clock: str
    quick: bool
    only: str

    def wants(self, name):
        return self.only.lower() in name.lower()

    def time_call(self, function, *args, **options):
        """The seconds that the call takes, and its result."""
        began = CLOCKS[self.clock]()
        result = function(*args, **options)
        return CLOCKS[self.clock]() - began, result

    def time_process(self, command, **options):
        now = _children_seconds if self.clock == "cpu" else time.perf_counter
        began = now()
        run(command, **options)
        return now() - began


def run(command, *, env=None, stdin="", limit=600, accept=(0,)):
    """The standard output of a command. `env` changes the environment, where None removes a variable.

    `limit` is in seconds of CPU time, so that a busy machine does not pass for a slow program.
    """
    try:
        done = subprocess.run(
            list(map(str, command)),
            input=stdin,
            env={name: str(value) for name, value in {**os.environ, **(env or {})}.items() if value is not None},
            cwd=ROOT,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU, (limit, limit + 1)),
            timeout=HUNG,
            capture_output=True,
            text=True,
        )
    except subprocess.TimeoutExpired:
        raise Failed(f"not finished after {HUNG} s") from None
    if done.returncode == -signal.SIGXCPU:
        raise Failed(f"not finished after {limit} s of CPU time")
    if done.returncode not in accept:
        last_words = " ".join(" ".join(done.stderr.strip().splitlines()[-2:]).split())
        raise Failed(f"exit status {done.returncode}: {last_words[-300:]}", done.returncode)
    return done.stdout


def _children_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
