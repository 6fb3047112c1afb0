"""The distributions of the language. Each file here that defines `DISTRIBUTION` adds one."""

import importlib
import pkgutil

from virdsl.language.distributions.base import Distribution

_SUPPORT_FILES = ("base", "batched", "counts", "ordinal", "spread")

DISTRIBUTIONS: dict[str, Distribution] = {
    distribution.name: distribution
    for distribution in (
        importlib.import_module(f"{__name__}.{module.name}").DISTRIBUTION
        for module in pkgutil.iter_modules(__path__)
        if module.name not in _SUPPORT_FILES
    )
}
