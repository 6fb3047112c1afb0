"""Small pieces of messages about data."""

from __future__ import annotations

import difflib
import functools
import unicodedata
import warnings
from collections.abc import Iterable

from virdsl.errors import VirWarning

LONGEST_QUOTE = 60


def quote(text: object) -> str:
    """A user's text, cut short and with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= LONGEST_QUOTE else text[:LONGEST_QUOTE] + "…")


def listing(names: Iterable[object], most: int = 12) -> str:
    shown = [text if text.isprintable() and len(text) <= LONGEST_QUOTE else quote(text) for text in map(str, names)]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def number_text(value: float) -> str:
    return str(int(value)) if float(value).is_integer() and abs(value) < 1e16 else repr(float(value))


@functools.lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """A name without the differences of case, spacing and dots that saving a file may bring."""
    return "_".join(unicodedata.normalize("NFKC", name).casefold().replace(".", "_").split())


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    folded = {fold(candidate): candidate for candidate in known}
    matches = difflib.get_close_matches(fold(name), folded, n=1, cutoff=cutoff)
    return folded[matches[0]] if matches else None


def did_you_mean(name: str, known: Iterable[str]) -> str:
    match = nearest(name, known)
    return f" Did you mean {quote(match)}?" if match else ""


def warn_of_twins(labels: Iterable[str], where: str) -> None:
    """Labels that differ only in case, spacing or a full stop were probably meant to be one."""
    seen: dict[str, str] = {}
    for label in labels:
        if (twin := seen.setdefault(fold(label).rstrip("_"), label)) != label:
            warn(f"{where} has both {quote(twin)} and {quote(label)}, which are taken as different labels.")
            return


def warn(message: str) -> None:
    warnings.warn(message, VirWarning, stacklevel=2)
