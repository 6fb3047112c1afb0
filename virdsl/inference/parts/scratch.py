"""Temporary storage that goes to disk once it is large. The file has no name, so it never outlives the process."""

from __future__ import annotations

import pickle
import shutil
import tempfile
from collections.abc import Hashable
from typing import Any

from virdsl.errors import DataError

HELD_BYTES = 1 << 25


def has_room(size: int) -> bool:
    return size <= HELD_BYTES or 1.25 * size < shutil.disk_usage(tempfile.gettempdir()).free


def no_room(reason: str) -> DataError:
    return DataError(
        f"The temporary folder {tempfile.gettempdir()} cannot hold this fit's working copy of the rows: {reason}. "
        "Set TMPDIR to a folder on a larger disk."
    )


class Scratch:
    def __init__(self) -> None:
        self.file = tempfile.SpooledTemporaryFile(HELD_BYTES)  # noqa: SIM115 (it lasts until `close`)

    def write(self, offset: int, raw: Any) -> None:
        try:
            if offset > HELD_BYTES:
                self.file.rollover()  # or else the gap would be filled in memory
            self.file.seek(offset)
            self.file.write(raw)
        except OSError as error:
            raise no_room(str(error.strerror)) from None

    def read(self, offset: int, size: int) -> bytes:
        self.file.seek(offset)
        return self.file.read(size)

    def close(self) -> None:
        self.file.close()


class Shelf(Scratch):
    """Values by key. Only what this object pickled is ever unpickled."""

    def __init__(self) -> None:
        super().__init__()
        self.places: dict[Hashable, tuple[int, int]] = {}
        self.end = 0

    def __contains__(self, key: Hashable) -> bool:
        return key in self.places

    def __setitem__(self, key: Hashable, value: Any) -> None:
        raw = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        if key not in self.places or len(raw) > self.places[key][1]:
            room = len(raw) * (2 if key in self.places else 1)  # a value that grew may grow again
            self.places[key], self.end = (self.end, room), self.end + room
        self.write(self.places[key][0], raw)

    def __getitem__(self, key: Hashable) -> Any:
        self.file.seek(self.places[key][0])
        return pickle.load(self.file)
