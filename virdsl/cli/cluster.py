"""The Dask client that `--scheduler` or `--workers` asks for."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click

from virdsl.errors import DataError

CONNECT_SECONDS = 10


@contextmanager
def open_client(scheduler: str | None, workers: int | None) -> Iterator[Any]:
    """None if neither was given."""
    if scheduler is None and workers is None:
        yield None
        return
    if scheduler is not None and workers is not None:
        raise click.UsageError(
            "Give --scheduler for a cluster that is running, or --workers for a local one, not both."
        )
    from virdsl.inference.parts.cluster import require_dask

    distributed = require_dask()
    with ExitStack() as stack:
        address = scheduler or stack.enter_context(local_cluster(workers or 1))
        try:
            if scheduler is not None:  # a client that fails on a malformed address cannot be closed
                distributed.comm.addressing.get_address_host_port(scheduler)
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, NotImplementedError) as error:
            raise DataError(
                f"There is no Dask scheduler at {scheduler}: {str(error).rstrip('.')}. "
                "Give the address that `dask scheduler` printed."
            ) from None
        stack.callback(client.close)
        yield client


def local_cluster(workers: int) -> Any:
    """Every socket is on loopback. Even with no dashboard, Dask serves health checks, so they are told where."""
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address=None,
        silence_logs=logging.CRITICAL,  # a failure reaches the user as an error of the fit
    )
