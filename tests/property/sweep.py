"""Examine many random models: python tests/property/sweep.py 0 3000"""

import argparse
import os
import re
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

import virdsl

sys.path.insert(0, str(Path(__file__).parents[1]))

from property.properties import compare_backends, examine
from property.random_models import random_case


def describe(case):
    sizes = {name: value for name, value in case.data.items() if isinstance(value, int)}
    gaps = [name for name, value in case.data.items() if np.isnan(value).any()]
    return f"{case.text}sizes {sizes}, missing cells in {gaps}, factorize {list(case.factorize)}"


def sweep(seeds, chains, native):
    counts, kinds = Counter(), {}
    for seed in seeds:
        try:
            case = random_case(seed)
            faults, ran = compare_backends(case, seed) if native else examine(case, seed, chains)
        except virdsl.VirError:
            counts["no model or data"] += 1
            continue
        counts.update(["models", *ran, *["with faults"] * bool(faults)])
        if faults:
            print(f"seed {seed}: {faults[0]}", flush=True)
            kind = re.sub(r"`.*|\S*\d\S*", "", faults[0])
            kinds.setdefault(kind, []).append((len(case.text), seed, describe(case), faults))
    for found in kinds.values():
        _, seed, text, faults = min(found)
        print(f"\nThe shortest of {len(found)} alike, seed {seed}:\n{text}", *faults, sep="\n")
    print("\n" + ", ".join(f"{name}: {count}" for name, count in counts.items()))
    return bool(kinds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("stop", type=int, help="one past the last seed")
    parser.add_argument("--chains", type=int, default=0, help="run Geweke's test too, with this many chains")
    parser.add_argument("--native", action="store_true", help="compare the compiled sampler with the numpy one")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as cache:
        os.environ["VIRDSL_CACHE_DIR"] = cache
        sys.exit(sweep(range(options.first, options.stop), options.chains, options.native))
