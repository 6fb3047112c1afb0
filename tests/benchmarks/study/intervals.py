"""What calibration does to the intervals of binary regression, and at what cost."""

import numpy as np

from .tables import markdown, with_error

PRIORS = ("ridge", "lasso", "hs")
REFERENCE = "Gibbs-Default"
COMPARED = (REFERENCE, "CAVI-Corr", "CAVI-Calibrated")
HEADER = ["Prior", "Method", "Coverage", "Of non-zero", "Median MSE", "MSE / Gibbs", "CPU ms", "Time / Gibbs", "Warned"]


def calibration_table(study, design):
    """Each method on the library models that have the design's own link."""
    rows = []
    for prior in PRIORS:
        cells = {method: study.cell(design, f"{design.kind}_{prior}", method) for method in COMPARED}
        for method, cell in cells.items():
            mse, seconds = np.median(cell["mse"]), cell["seconds"].mean()
            coverage = with_error(cell["coverage"]), with_error(cell["coverage_nonzero"])
            accuracy = f"{mse:.4f}", f"{mse / np.median(cells[REFERENCE]['mse']):.2f}"
            cost = f"{1000 * seconds:.0f}", f"{seconds / cells[REFERENCE]['seconds'].mean():.2f}"
            rows.append([prior, method, *coverage, *accuracy, *cost, str((~cell["converged"]).sum())])
    return markdown(HEADER, rows)
