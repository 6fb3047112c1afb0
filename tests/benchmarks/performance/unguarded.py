"""python unguarded.py CORES THIN: time four chains. It has no main guard, on purpose."""

import hashlib
import json
import sys
import time

import numpy as np

import virdsl

cores, thin = map(int, sys.argv[1:])
rng = np.random.default_rng(1)
X = rng.standard_normal((1000, 75))
data = {"X": X, "y": X[:, :15].sum(1) + 4 * rng.standard_normal(1000)}
model = virdsl.load("lm_hs")
model.gibbs(data, draws=1, warmup=1, cores=1, progress=False)  # fills the cache

began = time.perf_counter()
fit = model.gibbs(data, chains=4, draws=500, warmup=100 * thin, thin=thin, seed=1, cores=cores, progress=False)
seconds = time.perf_counter() - began
print(json.dumps([seconds, hashlib.sha256(fit.draws("beta").tobytes()).hexdigest()]))
