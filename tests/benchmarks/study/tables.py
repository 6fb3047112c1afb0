"""Our figures beside the published ones."""

from pathlib import Path

import pandas as pd

from .cells import GLM_RULES
from .scores import mean_and_error

PUBLISHED = pd.read_csv(Path(__file__).with_name("published.csv"), comment="#", index_col=[0, 1, 2])
TITLES = {"mse": "MSE", "coverage": "Coverage", "mspe": "MSPE", "rand": "Rand", "auc_pr": "AUC-PR"}
ERRORS_ALLOWED = 4
ROUNDING = 0.0005  # the paper prints three decimals


def errors_behind(metric, values, published):
    """By how many of our standard errors we are worse than the published figure. Negative if we are better."""
    mean, error = mean_and_error(values)
    if metric == "coverage":  # better is nearer the nominal level
        gap = abs(mean - 0.95) - abs(published - 0.95)
    else:
        gap = mean - published if metric in ("mse", "mspe") else published - mean
    return (gap - ROUNDING) / max(error, 1e-12)


def markdown(header, rows):
    return "\n".join("| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows])


def with_error(values, decimals=3):
    mean, error = mean_and_error(values)
    return f"{mean:.{decimals}f} ± {error:.{decimals}f}"


def compare(study, design, glmnet=True):
    """A Markdown table for one design, and a line for each figure that is too far behind or did not converge."""
    published = PUBLISHED.loc[design.name].dropna(axis="columns", how="all")
    rows, remarks = [], []
    for (prior, method), figures in published.iterrows():
        if method in GLM_RULES and not glmnet:
            continue
        # The paper fits the probit models to both binary designs.
        cell = study.cell(design, f"{'lm' if design.kind == 'linear' else 'probit'}_{prior}", method)
        row, place = [prior, method], f"{design.name}, {prior}, {method}"
        for metric, figure in figures.items():
            if pd.isna(figure):
                row += ["", ""]
                continue
            ours = with_error(cell[metric], 4 if metric == "mse" else 3)
            if (behind := errors_behind(metric, cell[metric], figure)) > ERRORS_ALLOWED:
                remarks.append(f"{place}: {TITLES[metric]} is {behind:.1f} standard errors worse than the paper's.")
                ours = f"**{ours}**"
            row += [ours, f"{figure:.3f}"]
        rows.append(row)
        if "converged" in cell and (count := (~cell["converged"]).sum()):
            remarks.append(f"{place}: {count} of {study.datasets} fits warned that they had not converged.")
    header = ["Prior", "Method", *(title for metric in published for title in (TITLES[metric], "Paper"))]
    return markdown(header, rows), remarks
