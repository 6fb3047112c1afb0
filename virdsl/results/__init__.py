"""What follows a run: summaries, diagnostics, prediction and saved fits."""

from virdsl.results.fit import Fit, load_fit
from virdsl.results.saved import check_writable, save_fit

__all__ = ["Fit", "check_writable", "load_fit", "save_fit"]
