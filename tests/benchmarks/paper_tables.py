"""Print the paper's two tables as Markdown, ours beside the published figures.

python tests/benchmarks/paper_tables.py [--datasets 50] [--cache FOLDER] [--no-glmnet]
"""

import argparse
import shutil

from study.cells import Study, add_study_flags
from study.designs import LINEAR, LOGIT, PROBIT
from study.tables import compare


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_study_flags(parser)
    parser.add_argument("--no-glmnet", action="store_true", help="leave out the rows that need R")
    arguments = parser.parse_args()
    if not arguments.no_glmnet and not shutil.which("Rscript"):
        parser.error("The GLM rows need R and glmnet: apt-get install r-cran-glmnet, or give --no-glmnet.")
    study = Study(arguments.datasets, arguments.cache)
    for design in (*LINEAR, PROBIT, LOGIT):
        table, remarks = compare(study, design, glmnet=not arguments.no_glmnet)
        print(f"### {design.kind.capitalize()}, N = {design.rows:,}\n\n{table}\n")
        print("".join(f"- {remark}\n" for remark in remarks), flush=True)


if __name__ == "__main__":
    main()
