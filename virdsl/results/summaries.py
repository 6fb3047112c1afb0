"""The summaries of one posterior, each worked out once, and the reasons to distrust them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from virdsl.results.diagnostics.fit_warnings import chain_warnings, fit_warnings
from virdsl.results.posterior.posterior import Posterior
from virdsl.results.posterior.summary import join_tables, tails_of, variable_table

if TYPE_CHECKING:
    import pandas as pd

TITLES = {"gibbs": "Gibbs", "cavi": "CAVI", "svi": "SVI"}
LEVEL = 0.95


class Summaries:
    def __init__(self, posterior: Posterior) -> None:
        self.posterior = posterior
        self._tables: dict[tuple[str, float], pd.DataFrame] = {}

    def warnings(self, variables: str | Iterable[str] | None = None, level: float = LEVEL) -> list[str]:
        """The run's own warnings and those of the diagnostics, in plain words."""
        return fit_warnings(self.posterior, self.names(variables), lambda name: self.table(name, level))

    def have_mixed(self) -> bool:
        """Whether the chains show no fault, in the default summary or in any global variable."""
        posterior = self.posterior
        names = [name for name in posterior.reported() if posterior.can_draw(name)]
        return not chain_warnings(posterior, names, lambda name: self.table(name, LEVEL))

    def names(self, variables: str | Iterable[str] | None) -> list[str]:
        if variables is None:
            self.posterior.draw_count(())  # a run with no draws says so
            return self.posterior.reported()
        names = variables if isinstance(variables, Iterable) and not isinstance(variables, str) else [variables]
        return list(dict.fromkeys(self.posterior.variable(name).name for name in names))

    def joined(self, names: Iterable[str], level: float = LEVEL) -> pd.DataFrame:
        tails_of(level)
        return join_tables({name: self.table(name, level) for name in names})

    def table(self, name: str, level: float) -> pd.DataFrame:
        if (name, level) not in self._tables:
            self._tables[name, level] = variable_table(self.posterior, name, level)
        return self._tables[name, level]
