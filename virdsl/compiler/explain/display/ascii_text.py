"""Mathematical text for a terminal whose encoding lacks some of its characters."""

from __future__ import annotations

import re
import sys
import unicodedata

_SPELLINGS = {
    **{"−": "-", "·": "*", "∑": "sum", "∝": "propto", "∞": "inf", "≠": "!=", "≤": "<=", "≥": ">=", "∈": "in"},
    **{"‖": "||", "ᵀ": "'", "′": "'", "←": "<-", "⊙": ".*", "⟨": "<", "⟩": ">", "\u0303": "~"},
    **{"λ": "lambda", "Λ": "Lambda"},  # Unicode spells them without the b
}
_POWER = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
# Letters that touch are a product, but a letter that is spelled out would run into its neighbour.
_TOUCHING = re.compile("(?<=[A-Za-z0-9Α-ω])(?=[Α-ω])|(?<=[Α-ω])(?=[A-Za-z])")


def for_standard_output(text: str) -> str:
    """The text itself if it can be printed, and otherwise spelled in ASCII."""
    try:
        text.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except UnicodeEncodeError:
        text = _TOUCHING.sub(" ", _POWER.sub(_raised, text))
        return "".join(map(_spelled, text))
    return text


def _raised(power: re.Match[str]) -> str:
    exponent = unicodedata.normalize("NFKC", power[0])
    return f"^{exponent}" if exponent.isdecimal() else f"^({exponent})"


def _spelled(character: str) -> str:
    if character.isascii() or character in _SPELLINGS:
        return _SPELLINGS.get(character, character)
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].capitalize()
    plain = unicodedata.normalize("NFKC", character)
    return plain.encode("ascii", "backslashreplace").decode()
