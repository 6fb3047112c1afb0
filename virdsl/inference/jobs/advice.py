"""Mention the compiled backend, once, in a long numpy run that would gain from it."""

from __future__ import annotations

import importlib.util
import sys

from virdsl.inference.jobs.rounds import Setting
from virdsl.inference.jobs.threads import largest_data
from virdsl.inference.modules.cache import module_source
from virdsl.inference.modules.loading import make_request
from virdsl.resources import install_advice

LONG_RUN = 30.0  # seconds
MOST_CELLS = 200_000  # in one array of the data; beyond that numpy's time goes on arithmetic, not on the interpreter


def advise_native(setting: Setting, seconds: float) -> list[str]:
    """It is printed at once. If the caller asked for silence, it is returned as a note for the fit."""
    options = setting.options
    if seconds < LONG_RUN or options["native"] or options["stream"]:
        return []
    if largest_data(setting.graph, setting.dataset) > MOST_CELLS:
        return []
    request = make_request(setting.graph, "gibbs", options | {"native": True}, setting.dataset)
    if request.wide_axes or "\nNOT_COMPILED = " in module_source(setting.graph, request):
        return []
    advice = (
        f"This run needs about {seconds:,.0f} s. native=True (--native) would compile it, and be several times faster."
    )
    advice += f" {install_advice('native')}" * (importlib.util.find_spec("numba") is None)
    if options["progress"] is False or sys.stderr is None:
        return [advice]
    print(advice, file=sys.stderr)
    return []
