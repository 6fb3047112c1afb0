"""Compile a Bayesian hierarchy to its full conditionals, and to Gibbs, CAVI and SVI code.

>>> import virdsl
>>> model = virdsl.load("probit_hs")
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from virdsl.errors import DataError, InferenceError, ModelError, VirError, VirWarning
    from virdsl.fit import Fit, compare, load_fit
    from virdsl.frontends.bugs.convert import from_bugs
    from virdsl.frontends.formula.convert import from_formula
    from virdsl.model import Model, load, parse

__version__ = "0.1.0"
__all__ = [
    "DataError",
    "Fit",
    "InferenceError",
    "Model",
    "ModelError",
    "VirError",
    "VirWarning",
    "compare",
    "from_bugs",
    "from_formula",
    "load",
    "load_fit",
    "parse",
]

# Each name is imported when first used, so that `virdsl --help` and workers start quickly.
_HOMES = {
    "Model": "model",
    "load": "model",
    "parse": "model",
    "Fit": "fit",
    "load_fit": "fit",
    "from_bugs": "frontends.bugs.convert",
    "from_formula": "frontends.formula.convert",
    "compare": "fit",
}


def __getattr__(name: str) -> Any:
    if name == "vir":
        return importlib.import_module("virdsl.vir")
    if name not in __all__:
        raise AttributeError(f"module 'virdsl' has no attribute {name!r}")
    return getattr(importlib.import_module(f"virdsl.{_HOMES.get(name, 'errors')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
