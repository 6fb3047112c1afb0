"""A progress bar on standard error, which short runs never show."""

from __future__ import annotations

import sys
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

DELAY = 1.0


class ProgressBar:
    """`wanted=None` shows it only in a terminal or a notebook."""

    def __init__(self, title: str, wanted: bool | None) -> None:
        watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        self.title, self.wanted = title, watched if wanted is None else wanted
        self.began = time.monotonic()
        self.bar: Progress | None = None

    def update(self, done: int, total: int) -> None:
        if self.bar is None and self.wanted and time.monotonic() - self.began > DELAY:
            from rich.console import Console
            from rich.progress import MofNCompleteColumn, Progress

            console = Console(stderr=True)
            self.bar = Progress(
                *Progress.get_default_columns(),
                MofNCompleteColumn(),
                console=console,
                auto_refresh=False,
                transient=console.is_terminal,
                redirect_stdout=False,
            )
            self.bar.add_task(self.title, completed=done, total=total)
            self.bar.start()
        if self.bar is not None:
            self.bar.update(self.bar.task_ids[0], completed=done, refresh=True)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.stop()
