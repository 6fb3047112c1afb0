"""Find a model's file, by its name in the library or by its path."""

from __future__ import annotations

import difflib
import os
from pathlib import Path

from virdsl.errors import ModelError
from virdsl.resources import resource_folder


def library_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(resource_folder("model_library").glob("*.vir"))}


def describe_model(path: Path) -> str:
    """The first sentence of the comment that a library model opens with."""
    comment = []
    for line in path.read_text(encoding="utf-8").splitlines():
        if not line.startswith("#"):
            break
        comment.append(line.lstrip("# "))
    return " ".join(comment).split(". ")[0].rstrip(".")


def find_model(model: str | os.PathLike[str]) -> Path:
    """A bare library name always means the library's model; `./name` means a file."""
    library = library_models()
    if isinstance(model, str) and model in library:
        return library[model]
    if not isinstance(model, str | os.PathLike):
        raise ModelError(f"A model is a library name or the path of a .vir file, not {type(model).__name__}.")
    text = os.fspath(model)
    path = os.path.expanduser(text)
    if os.path.isdir(path):
        raise ModelError(f"{text} is a folder.", suggestion="Give the path of a .vir file.")
    if os.path.exists(path):
        return Path(path)
    if "\n" in text or " ~ " in text:
        raise ModelError("This looks like a model's text, not its name or path.", suggestion="Use virdsl.parse(text).")
    folder = Path(path).parent
    nearby = [str(file) for file in folder.glob("*.vir")] if os.path.isdir(folder) else []
    nearest = difflib.get_close_matches(text, [*library, *nearby], n=1)
    raise ModelError(
        f"There is no model file or library model named {text}.",
        suggestion=f"Did you mean {nearest[0]}?" if nearest else "`virdsl library` lists the library's models.",
    )
