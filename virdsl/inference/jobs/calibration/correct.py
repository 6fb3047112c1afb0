"""Correct a finished run's factors, by integration and then by linear response, and say what is left in doubt."""

from __future__ import annotations

import warnings
from typing import Any

from virdsl.inference.jobs.calibration.held import HeldFit, Refit, choose_held
from virdsl.inference.jobs.calibration.integrate import averaged_factors, integrate_held
from virdsl.inference.jobs.calibration.response import widened_factors
from virdsl.inference.jobs.failures import NUMERICAL
from virdsl.inference.jobs.rounds import Setting
from virdsl.inference.records.run import Run
from virdsl.runtime.state import State

FEWEST_POINTS = 20  # effective ones


def _coordinates(setting: Setting) -> dict[str, Any]:
    return setting.module.scale_coordinates(setting.d) if hasattr(setting.module, "scale_coordinates") else {}


def correctable_names(setting: Setting) -> list[str]:
    module, held = setting.module, _coordinates(setting)
    tied = module.TIES if setting.options["calibrate"] else getattr(module, "RESPONSIVE", ())
    return [name for name, attribute in module.NAMES.items() if attribute in held or name in tied]


def needs_correction(setting: Setting) -> bool:
    return bool(correctable_names(setting))


def correct_run(setting: Setting, run: Run, q: State, refit: Refit) -> None:
    """`q` is the converged fit, and is left as it is."""
    try:
        # The search tries far points, whose rounding is nothing to the user.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            run.factors, doubts = _corrected(setting, q, refit)
    except (*NUMERICAL, KeyboardInterrupt) as error:
        names, reason = ", ".join(correctable_names(setting)), str(error).rstrip(".") or "it was interrupted"
        run.warnings.append(f"The intervals of {names} could not be corrected: {reason}. Use Gibbs for them.")
    else:
        (run.doubts if setting.options["calibrate"] else run.warnings).extend(doubts)


def _corrected(setting: Setting, q: State, refit: Refit) -> tuple[dict[str, Any], list[str]]:
    module, stored, doubts = setting.module, setting.stored, []
    held = choose_held(_coordinates(setting))
    free = {name: attribute for name, attribute in module.NAMES.items() if attribute not in held}
    held_names = [name for name in module.NAMES if name not in free]
    loose = [
        name
        for name in correctable_names(setting)
        if name in free and set(module.TIES.get(name, ())).difference(held_names)
    ]
    responsive = [free[name] for name in loose if name in module.RESPONSIVE]
    if held:
        fit = HeldFit(module, held, q, refit)
        points = integrate_held(fit, stored)
        widened, whole = widened_factors(fit.q, responsive, fit.pins(fit.point), refit)
        factors = averaged_factors(stored, q, fit, points, widened)
        if points.effective < FEWEST_POINTS:
            doubts.append(
                f"Calibration of {', '.join(held_names)} rests on only {points.effective:.0f} effective points, so "
                "their intervals are rough. Use Gibbs for them."
            )
    else:
        widened, whole = widened_factors(q, responsive, {}, refit)
        factors = {name: widened.get(attribute, getattr(q, attribute)) for name, attribute in stored.items()}
    if left := ", ".join(name for name in loose if not (whole and free[name] in widened)):
        doubts.append(
            f"The intervals of {left} could not be fully corrected, and may be too narrow. Use Gibbs for them."
        )
    return factors, doubts
