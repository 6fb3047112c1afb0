import numpy as np
import pytest
from scipy import special, stats

from virdsl.data.binding.binder import bind_data
from virdsl.errors import DataError
from virdsl.evaluation.density import log_joint
from virdsl.language.graph.build import build_graph

pytestmark = pytest.mark.filterwarnings("ignore::virdsl.errors.VirWarning")
normal = stats.norm.logpdf


def joint(text, data, **state):
    graph = build_graph(text)
    return log_joint(graph, bind_data(graph, data), state)


def test_a_mixture_with_flat_and_pieces():
    text = """
    data y[N]
    const K = 3
    y[n] ~ Normal(mu[z[n]], prec=tau) for n in N
    z[N] ~ Categorical(w)
    w[K] ~ Dirichlet(2)
    mu[1] = 0
    mu[k] ~ Flat() for k in 2..K
    tau ~ Gamma(2, scale=3)
    """
    y, state = [0.5, 2, -1, 4], {"z": [1, 3, 2, 3], "w": [0.2, 0.3, 0.5], "mu": [0, -2, 3], "tau": 4}
    expected = normal(y, [0, 3, -2, 3], 0.5).sum() + np.log([0.2, 0.5, 0.3, 0.5]).sum()
    expected += stats.dirichlet([2] * 3).logpdf(state["w"]) + stats.gamma(2, scale=3).logpdf(4)
    assert joint(text, {"y": y}, **state) == pytest.approx(expected)
    for impossible in ({"tau": -1}, {"z": [0, 1, 1, 1]}, {"w": [0.5, 0.5, 0.5]}):
        assert joint(text, {"y": y}, **state | impossible) == -np.inf


@pytest.mark.parametrize("mean", [0.3, -45.0, 45.0])
def test_truncation_constants_far_into_the_tails(mean):
    text = "data y\ny ~ Normal(m, sd=1, lower=0, upper=2)\nm ~ Flat()"
    assert joint(text, {"y": 0.7}, m=mean) == pytest.approx(stats.truncnorm(-mean, 2 - mean, mean).logpdf(0.7))


def test_censored_rows_count_their_tails():
    text = "data y[N]\ndata e[N]\ny ~ Normal(m, sd=2, left_censored=y <= 0, right_censored=e == 0)\nm ~ Flat()"
    data, law = {"y": [0, 1.5, 3, None], "e": [1, 1, 0, 1]}, stats.norm(1, 2)
    expected = law.logcdf(0) + law.logpdf(1.5) + law.logsf(3)
    assert joint(text, data, m=1) == pytest.approx(expected)
    # An imputed value is not a bound.
    assert joint(text, data, m=1, y=[0, 1.5, 3, -4]) == pytest.approx(expected + law.logpdf(-4))


def test_thresholds_must_agree_with_their_latents():
    text = "data y[N]\ny = z > 1\nz[N] ~ Normal(0, sd=1)"
    assert joint(text, {"y": [1, 0, None]}, z=[2, 0.5, 3]) == pytest.approx(normal([2, 0.5, 3]).sum())
    assert joint(text, {"y": [1, 0, None]}, z=[0.9, 0.5, 3]) == -np.inf


def test_links_keep_their_accuracy_far_out():
    text = "data y[N]\ndata k[N]\np = Phi(m)\ny ~ Bernoulli(p)\nk ~ Binomial(5, expit(m))\nm ~ Flat()"
    expected = special.log_ndtr([-40, 40]).sum() + np.log(10 * 5) + 4 * special.log_expit(-40)
    assert joint(text, {"y": [0, 1], "k": [2, 4]}, m=40) == pytest.approx(expected)


def test_guards_and_conditioned_cells():
    text = "data y[N, N]\ny[i, j] ~ Normal(m, sd=1) for i in N, j in 1..i - 1\nm ~ Flat()"
    y = np.arange(9.0).reshape(3, 3)
    assert joint(text, {"y": y}, m=2) == pytest.approx(normal([3, 6, 7], 2).sum())


def test_a_partly_missing_vector_counts_its_marginal():
    text = "data Y[N, K]\ndata S[K, K]\nY[n, K] ~ MvNormal(m, cov=S) for n in N\nm[K] ~ Flat()"
    cov = [[2, 1], [1, 4]]
    expected = stats.multivariate_normal([0, 1], cov).logpdf([1, 2]) + normal(2, 1, 2)
    assert joint(text, {"Y": [[1, 2], [None, 2], [None, None]], "S": cov}, m=[0, 1]) == pytest.approx(expected)


def test_an_incomplete_state_is_refused():
    text = "data y[T]\ny[t] ~ Normal(r * y[t - 1], sd=1) for t in 2..T\nr ~ Flat()"
    data = {"y": [1, None, 3]}
    assert joint(text, data, r=2, y=[1, 1.5, 3]) == pytest.approx(normal([1.5, 3], [2, 3]).sum())
    with pytest.raises(DataError, match="missing cells of y"):
        joint(text, data, r=2)
    with pytest.raises(DataError, match="no value for r"):
        joint(text, data, y=[1, 2, 3])
    with pytest.raises(DataError, match="shape"):
        joint(text, data, r=[1, 2], y=[1, 2, 3])
