"""A fit as one .npz file of numeric arrays and a JSON header. It holds no pickle and no code."""

from __future__ import annotations

import dataclasses
import json
import os
import secrets
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from virdsl.errors import DataError, ModelError
from virdsl.evaluation.dataset import Dataset
from virdsl.inference.records.run import Run
from virdsl.inference.records.saved_names import UnknownName, as_saved, rebuild
from virdsl.inference.records.serialise import from_plain, to_plain
from virdsl.results.files.without_rows import without_rows
from virdsl.results.posterior.posterior import Posterior

FORMAT = "virdsl-fit"
VERSION = 1

PathLike = str | os.PathLike[str]
# zipfile raises RuntimeError and NotImplementedError for damaged flags.
_DAMAGE = (zipfile.BadZipFile, zlib.error, ValueError, LookupError, TypeError, AttributeError, EOFError, RuntimeError)


def write_posterior(posterior: Posterior, path: PathLike) -> None:
    posterior = without_rows(posterior)
    run = dataclasses.replace(posterior.run, state=None)
    contents = {"dataset": _fields(posterior.dataset), "run": _fields(run), "frozen": posterior.frozen}
    contents["state"] = posterior.run.state  # last, so that all the rest can be read without it
    tree, arrays = to_plain(contents)
    header = {
        "format": FORMAT,
        "version": VERSION,
        "model": posterior.graph.source,
        "file": Path(posterior.graph.file).name,
        "contents": tree,
    }
    with _temporary(path) as (file, temporary):
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
        file.flush()
        os.fsync(file.fileno())
        file.close()
        os.replace(temporary, _as_path(path).resolve())


def check_writable(path: PathLike) -> None:
    """Raise the error that saving to `path` would, without touching a file that is there."""
    with _temporary(path):
        pass


def read_posterior(path: PathLike) -> Posterior:
    from virdsl.language.graph.build import build_graph

    try:
        with _as_path(path).open("rb") as file:
            header, arrays = _read_archive(file, path)
        contents = _read_contents(header["contents"], arrays)
        graph = build_graph(header["model"], header["file"])
        dataset, run = rebuild(Dataset, "Dataset", contents["dataset"]), rebuild(Run, "Run", contents["run"])
        run.state = contents.get("state")
        posterior = Posterior(graph, dataset, run, contents["frozen"])
        _check_shapes(posterior)
    except (FileNotFoundError, IsADirectoryError, PermissionError, NotADirectoryError) as error:
        raise DataError(f"Cannot read the fit {path}: {error.strerror}.") from None
    except UnknownName as error:
        raise DataError(f"{path} holds {error}, from a newer virdsl. Upgrade it to open the file.") from None
    except (*_DAMAGE, OSError, MemoryError, ModelError) as error:
        raise DataError(
            f"{path} is damaged, or is not a saved fit. Copy it again, or fit the model again and save it."
        ) from error
    return posterior


def _read_contents(tree: list[Any], arrays: Mapping[str, Any]) -> Any:
    """The state to resume from is private to the version that wrote it, so a fit opens even if that does not."""
    try:
        return from_plain(tree, arrays)
    except _DAMAGE:
        return from_plain([entry for entry in tree if entry[0] != "state"], arrays)


def _read_archive(file: BinaryIO, path: PathLike) -> tuple[dict[str, Any], dict[str, Any]]:
    with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
        header = json.loads(archive["header"].tobytes()) if "header" in archive else {}
        if header.get("format") != FORMAT:
            raise DataError(f"{path} is an .npz file, but not a saved fit. Make one with fit.save(), or with --out.")
        if header["version"] > VERSION:
            raise DataError(
                f"{path} has format version {header['version']}, from a newer virdsl. This one reads up to version "
                f"{VERSION}: upgrade it to open the file."
            )
        if archive.zip and (name := archive.zip.testzip()) is not None:
            raise ValueError(f"the checksum of {name} is wrong")
        return header, {key: archive[key] for key in archive.files}


def _check_shapes(posterior: Posterior) -> None:
    shapes = [(name, draws.shape[2:]) for name, draws in posterior.run.draws.items()]
    shapes += [(name, np.shape(factor.mean)) for name, factor in posterior.run.factors.items()]
    for name, shape in shapes:
        if shape != tuple(posterior.dataset.sizes[axis] for axis in posterior.graph.variables[name].axes):
            raise ValueError(f"{name} does not have the model's shape")


def _fields(record: Dataset | Run) -> Mapping[str, Any]:
    fields = {field.name: getattr(record, field.name) for field in dataclasses.fields(record) if field.init}
    return as_saved(type(record).__name__, fields)[1]


def _as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f'Give the path of a file, such as "fit.npz", not a {type(path).__name__}.')
    if "\0" in os.fspath(path):
        raise DataError(f"{path!r} is not a possible name of a file.")
    return Path(path).expanduser()


@contextmanager
def _temporary(path: PathLike) -> Iterator[tuple[BinaryIO, Path]]:
    """A new file beside `path`, which is removed unless it has been renamed."""
    try:
        target = _as_path(path).resolve()
        if target.exists() and not target.is_file():
            raise DataError(f"Cannot save the fit as {path}, which is not an ordinary file. Give a name like fit.npz.")
        temporary = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")
        with temporary.open("xb") as file:
            try:
                yield file, temporary
            finally:
                file.close()
                temporary.unlink(missing_ok=True)
    except OSError as error:
        raise DataError(
            f"Cannot save the fit as {path}: {error.strerror}. Check that its folder exists and can be written to."
        ) from None
