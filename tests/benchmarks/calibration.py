"""Print, as Markdown, what calibrate=True does on the paper's probit design, on the Pima data, and at its limits.

python tests/benchmarks/calibration.py [--datasets 50] [--cache FOLDER] [--only probit|pima|limits|lasso]
"""

import argparse
import shutil

from study.cells import Study, add_study_flags
from study.designs import PROBIT
from study.intervals import PRIORS, calibration_table
from study.limits import limits_table
from study.pima import lasso_by_importance_sampling, lasso_by_jags, read_pima
from study.scores import coefficients
from study.tables import markdown

import virdsl


def pima_table():
    """The range over b0 and b of each variational sd as a share of the Gibbs one, and the largest shift in a mean."""
    data, rows = read_pima(), []
    for name in (f"{link}_{prior}" for link in ("probit", "logit") for prior in PRIORS):
        model, row = virdsl.load(name), [name]
        mean, sd = coefficients(model.gibbs(data, draws=10_000, seed=1, cores=1))
        for method, calibrate in ((model.cavi, False), (model.cavi, True), (model.svi, True)):
            fitted_mean, fitted_sd = coefficients(method(data, calibrate=calibrate, seed=1))
            row += [
                f"{min(fitted_sd / sd):.2f} to {max(fitted_sd / sd):.2f}",
                f"{max(abs(fitted_mean - mean) / sd):.2f}",
            ]
        rows.append(row)
    methods = "CAVI", "Calibrated CAVI", "Calibrated SVI"
    return markdown(["Model", *(title for method in methods for title in (f"{method}: sd ratio", "Shift"))], rows)


def lasso_table():
    data = read_pima()
    *sampled, effective = lasso_by_importance_sampling(**data, draws=200_000, seed=1)
    found = {
        "virdsl, Gibbs": coefficients(virdsl.load("probit_lasso").gibbs(data, draws=25_000, seed=1, cores=1)),
        f"Importance sampling ({effective:,.0f} effective draws)": sampled,
    }
    if shutil.which("jags"):
        found["JAGS"] = lasso_by_jags(**data, draws=20_000, seed=1)
    rows = [[method, f"{mean[0]:.3f}", *(f"{x:#.3g}" for x in sd)] for method, (mean, sd) in found.items()]
    return markdown(["Method", "Mean of b0", *(f"sd of {name}" for name in ("b0", *data["X"]))], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_study_flags(parser)
    parser.add_argument("--only", choices=("probit", "pima", "limits", "lasso"), help="print just this table")
    arguments = parser.parse_args()
    study = Study(arguments.datasets, arguments.cache)
    tables = {
        "probit": lambda: calibration_table(study, PROBIT),
        "pima": pima_table,
        "limits": limits_table,
        "lasso": lasso_table,
    }
    for name, table in tables.items():
        if arguments.only in (None, name):
            print(f"### {name.capitalize()}\n\n{table()}\n", flush=True)


if __name__ == "__main__":
    main()
