"""Processes that advance chains.

Each is a fresh interpreter that runs this module. Unlike a fork that is safe beside threads, and unlike
multiprocessing's spawn it never imports the caller's script. A worker ends when its input closes, so it does not
outlive a killed parent. The pickles pass only between a process and its own children.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import IO, Any

import numpy as np

from virdsl.inference.jobs.chains import Leg, run_leg
from virdsl.inference.jobs.threads import THREAD_VARIABLES, one_blas_thread
from virdsl.inference.modules.loading import load_module

Process = subprocess.Popen[bytes]


class WorkerLost(Exception):
    """A worker ended, because it was killed or because a chain failed in it."""


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """They start in the background: the caller carries on alone until they are `ready`."""

    def __init__(self, count: int, source: str, data: dict[str, Any]) -> None:
        self.processes: list[Process] = []
        self.idle: queue.SimpleQueue[Process] = queue.SimpleQueue()
        self.threads = ThreadPoolExecutor(count)
        try:
            for _ in range(count):
                self.processes.append(_launch())
                self.idle.put(self.processes[-1])
        except OSError as error:
            self.close()
            raise WorkerLost from error
        self.starting = [self.threads.submit(_ask, process, (source, data)) for process in self.processes]

    @property
    def ready(self) -> bool:
        return all(start.done() and start.result() for start in self.starting)

    def run_legs(self, tasks: list[tuple[Any, ...]]) -> list[Leg]:
        answers = list(self.threads.map(self._run_leg, tasks))
        for _, messages in answers:
            for message in messages:
                warnings.warn(message, RuntimeWarning, stacklevel=1)
        return [leg for leg, _ in answers]

    def _run_leg(self, task: tuple[Any, ...]) -> Any:
        process = self.idle.get()
        try:
            return _ask(process, task)
        finally:
            self.idle.put(process)

    def close(self) -> None:
        for process in self.processes:
            process.kill()
        self.threads.shutdown(cancel_futures=True)
        for process in self.processes:
            with contextlib.suppress(OSError):
                process.__exit__(None, None, None)  # closes its pipes
            process.wait()


def _launch() -> Process:
    threads = dict.fromkeys(THREAD_VARIABLES, "1")
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        pipesize=1 << 20,  # draws come back by the megabyte
        stderr=subprocess.DEVNULL,  # the parent repeats a failed round itself, and reports from there
        env={**os.environ, **threads, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        # Ctrl-C is the parent's to handle. Each system ignores the other's way to say so.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def _send(pipe: IO[bytes], message: Any) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def _ask(process: Process, message: Any) -> Any:
    assert process.stdin is not None and process.stdout is not None
    try:
        _send(process.stdin, message)
        return pickle.load(process.stdout)
    except (OSError, EOFError, pickle.UnpicklingError) as error:
        raise WorkerLost from error


def _serve(requests: IO[bytes], answers: IO[bytes]) -> None:
    source, data = pickle.load(requests)
    module = load_module(source)
    with one_blas_thread(), np.errstate(all="ignore"):
        d = module.prepare(data)
        _send(answers, True)
        while True:
            task = pickle.load(requests)
            with warnings.catch_warnings(record=True, action="default") as caught:
                leg = run_leg(module, d, *task)
            _send(answers, (leg, [str(w.message) for w in caught or () if w.category is RuntimeWarning]))


if __name__ == "__main__":
    with os.fdopen(os.dup(1), "wb") as private_output:
        os.dup2(2, 1)  # so that nothing printed lands among the answers
        _serve(sys.stdin.buffer, private_output)
