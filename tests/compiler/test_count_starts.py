import numpy as np
import pytest
from scipy import stats

import virdsl


@pytest.mark.parametrize("init", [None, {"n": [1, 12], "recruits": [2, 9]}])
def test_survivors_start_within_those_that_they_come_from(init):
    model = virdsl.parse("""
        data seen[I]
        n[I] ~ Poisson(5)
        recruits[I] ~ Poisson(3)
        alive[i, 1] ~ Binomial(n[i], 0.7) for i in I
        alive[i, 2] ~ Binomial(alive[i, 1] + recruits[i], 0.7) for i in I
        seen[i] ~ Binomial(alive[i, 2], 0.5) for i in I
    """)
    seen = np.array([1, 12])
    fit = model.gibbs({"seen": seen}, init=init, chains=2, cores=1, seed=1)
    # Thinned Poisson counts are independent: those seen, and those alive but not seen.
    unseen = stats.poisson((5 * 0.7 + 3) * 0.7 * 0.5)
    np.testing.assert_allclose(fit.mean("alive")[:, 1], seen + unseen.mean(), atol=0.3 * unseen.std())
