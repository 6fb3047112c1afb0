"""How often a calibrated fit of a random model is wrong with no warning, or right with one. The reference is Gibbs.

python tests/benchmarks/verdicts.py [--models 300] [--first 0] [--cache FOLDER]
"""

import argparse
import contextlib
import itertools
import json
import signal
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import virdsl

sys.path.insert(0, str(Path(__file__).parents[1]))

from property.random_models import random_case

ROWS = 30
GIBBS_SECONDS = 4  # of CPU; the few models that need more would take most of the study's time
OPTIONS = {"seed": 1, "index_base": 1, "progress": False, "cores": 1}


def global_names(model):
    variables = model._graph.variables.items()
    return [name for name, variable in variables if variable.role == "latent" and "N" not in variable.axes]


class TooSlow(BaseException):
    pass


@contextlib.contextmanager
def cpu_limit(seconds):
    def stop(*_):
        raise TooSlow

    signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def gibbs_reference(seed):
    """The mean and sd of each global element; None if there is no model, or the chains disagree on either."""
    try:
        case = random_case(seed, ROWS)
        model = virdsl.parse(case.text)
        if not (names := global_names(model)):
            return None
        with cpu_limit(GIBBS_SECONDS):
            fit = model.gibbs(case.data, chains=2, warmup=250, draws=1000, **OPTIONS)
        table = fit.summary(names)
    except (virdsl.VirError, TooSlow):
        return None
    sds = np.concatenate([fit.draws(name).reshape(2, 1000, -1).std(axis=1) for name in names], axis=1)
    steady = np.all(sds.max(axis=0) <= 1.4 * sds.min(axis=0))  # a variable with heavy tails may have no sd
    if not (steady and table["r_hat"].max() < 1.05 and table["ess_bulk"].min() > 100):
        return None
    return {label: [row["mean"], row["sd"]] for label, row in table.iterrows()}


def references(first, cache):
    for seed in itertools.count(first):
        path = cache and cache / f"reference-{seed}.json"
        found = json.loads(path.read_text()) if path and path.exists() else gibbs_reference(seed)
        if path:
            path.write_text(json.dumps(found))
        if found:
            yield seed, found


def judge(seed, reference):
    """The elements that a calibrated fit gets wrong, with their shifts and sd ratios; and its warnings."""
    reference = {label: (mean, sd) for label, (mean, sd) in reference.items() if sd > 1e-9 * abs(mean)}  # not fixed
    case = random_case(seed, ROWS)
    model = virdsl.parse(case.text)
    with warnings.catch_warnings(record=True, action="always", category=virdsl.VirWarning) as caught:
        table = model.cavi(case.data, calibrate=True, **OPTIONS).summary(global_names(model)).loc[list(reference)]
    mean, sd = np.array(list(reference.values())).T
    found = zip(reference, (table["mean"] - mean) / sd, table["sd"] / sd, strict=True)
    wrong = {label: (shift, ratio) for label, shift, ratio in found if not (abs(shift) <= 1 and 0.5 <= ratio <= 2)}
    return wrong, [str(each.message) for each in caught if each.category is virdsl.VirWarning]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--models", type=int, default=300, help="how many, of those that CAVI accepts and Gibbs can judge"
    )
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the Gibbs references")
    arguments, counts = parser.parse_args(), Counter()
    warnings.simplefilter("ignore")
    if arguments.cache:
        arguments.cache.mkdir(parents=True, exist_ok=True)
    for seed, reference in references(arguments.first, arguments.cache):
        try:
            wrong, said = judge(seed, reference)
            outcome = f"{'wrong' if wrong else 'right'}, {'warned' if said else 'silent'}"
        except virdsl.VirError as error:
            wrong, said, outcome = {}, [str(error)], "refused" if isinstance(error, virdsl.ModelError) else "failed"
        counts[outcome] += 1
        if outcome != "right, silent":
            worst = (f"{label} ({shift:+.1f} sd, × {ratio:.2f})" for label, (shift, ratio) in list(wrong.items())[:3])
            print(f"seed {seed}: {outcome}:", *worst, *(text[:90] for text in said), flush=True)
        if counts.total() - counts["refused"] == arguments.models:
            break
    print("\n" + "; ".join(f"{outcome}: {count}" for outcome, count in sorted(counts.items())))


if __name__ == "__main__":
    main()
