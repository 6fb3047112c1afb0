from itertools import pairwise

import numpy as np
import pandas as pd

CUTS = (0, 0, 1, 210, 210, 333, 503)  # files of 0, 1, 209, 0, 123 and 170 rows
PREDICTORS = ["a", "b", "c"]
BINDS = {
    "lm_hs": {"X": PREDICTORS},
    "probit_hs": {"X": PREDICTORS, "y": "answer"},
    "poisson_hs": {"X": PREDICTORS, "y": "count"},
    "varying_intercept": {"X": PREDICTORS},
}


def rows(count=503, by="group"):
    rng = np.random.default_rng(4)
    x, group = rng.normal(size=(count, 3)), rng.integers(0, 7, count)
    y = x @ [1, -0.5, 0] + group / 3 + rng.normal(size=count)
    frame = pd.DataFrame(x * [1, 10, 0.1] + [0, 50, 3], columns=PREDICTORS)
    frame = frame.assign(y=y, answer=np.where(y > 1, "yes", "no"), group=[f"g{7 - j}" for j in group])
    frame = frame.assign(count=rng.poisson(np.exp(y / 2)), exposure=rng.uniform(1, 2, count))
    return frame.sort_values(by, ascending=False, kind="stable", ignore_index=True) if by else frame


def write_parts(frame, folder, cuts=CUTS):
    folder.mkdir()
    for number, (start, stop) in enumerate(pairwise(cuts), 8):
        frame[start:stop].to_parquet(folder / f"part-{number}.parquet", index=False, row_group_size=90)
    (folder / "_SUCCESS").touch()
    return folder


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.summary(), expected.summary(), rtol=1e-8, atol=1e-10)
    if expected.method == "cavi":
        np.testing.assert_allclose(found.elbo, expected.elbo, rtol=1e-10)


def gap_in_sds(found, expected):
    table = expected.summary()
    return ((found.summary()["mean"] - table["mean"]).abs() / table["sd"]).max()
