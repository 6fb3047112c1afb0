"""The commands that list things: the library and the cache."""

from __future__ import annotations

import click

from virdsl.cli.output import emit, printable, say
from virdsl.errors import ModelError


@click.command()
@click.argument("name", required=False)
def library(name: str | None) -> None:
    """List the library's models, or print one."""
    from virdsl.language.library import describe_model, library_models

    models = library_models()
    if name is None:
        width = max(map(len, models))
        emit("\n".join(f"{model:{width}}  {describe_model(path)}" for model, path in models.items()))
    elif name in models:
        emit(models[name].read_text(encoding="utf-8"))
    else:
        from virdsl.inference.options import suggest

        raise ModelError(f"The library has no model named {name}.", suggestion=suggest(name, models))


@click.group()
def cache() -> None:
    """List or clear the cache of generated modules."""


@cache.command("list")
def list_entries() -> None:
    """Print each cached module's path, its method and the first line of its model."""
    from virdsl.inference.modules.cache import cache_folder, entries

    found = entries()
    for path in found:
        opening = path.read_text(encoding="utf-8", errors="replace").lstrip('r"').splitlines()[:3]
        emit(printable(f"{path}  {' '.join(' '.join(opening).split())[:120]}"))
    say(f"{_modules(len(found))} in {cache_folder()}")


@cache.command()
def clear() -> None:
    """Remove the cached modules. They are made again when needed."""
    from virdsl.inference.modules import cache

    emit(f"Removed {_modules(cache.clear())} from {cache.cache_folder()}")


def _modules(count: int) -> str:
    return f"{count} module{'' if count == 1 else 's'}"
