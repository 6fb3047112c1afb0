"""Every kind of compiled update against its numpy twin, by the comparison that `check --native` makes."""

import numpy as np
import pytest

import virdsl
from virdsl.checking.compiled import check_compiled
from virdsl.checking.probe import Probe
from virdsl.checking.report import Part
from virdsl.checking.small_data import small_dataset
from virdsl.inference.modules.cache import module_source
from virdsl.inference.modules.loading import make_request

MIXED = """
data y[N]
data x[N]
data g[N] in J
y ~ Poisson(exp(b[1] + b[2] * x + u[g]))
b[2] ~ Normal(0, sd=1)
u[J] ~ Normal(0, sd=s)
s ~ Gamma(4, rate=8)
"""
MODELS = {
    "a block with a smooth term": MIXED,
    "a map": """
data y[N]
data left[M] in N
data right[M] in N
y ~ Poisson(exp(b + u))
u[N] ~ ICAR(left, right, sd=s)
b ~ Normal(0, sd=1)
s ~ Gamma(4, rate=8)
""",
    "chains, weights and a Wishart": """
data y[T, 2]
z[1] ~ Categorical(p[1, :])
z[t] ~ Categorical(p[z[t - 1], :]) for t in 2..T
p[k, :] ~ Dirichlet(alpha) for k in 2
y[t, :] ~ MvNormal(m[z[t], :], prec=L) for t in T
alpha[k] = 1 for k in 2
m[2, 2] ~ Normal(0, sd=2)
L[2, 2] ~ Wishart(4, rate=eye(2))
""",
    "a band, and slices of a count and of a correlation": """
data y[T, 3]
data c
x[1] ~ Normal(0, sd=1)
x[t] ~ Normal(x[t - 1], sd=1) for t in 2..T
y[t, :] ~ MvNormal(level[t, :], cov=R) for t in T
level[t, k] = x[t] for t in T, k in 3
R[3, 3] ~ LKJ(3)
c ~ Binomial(n, 0.4)
n ~ Poisson(9)
""",
}


def compared(text, edit=("", "")):
    graph, part, rng = virdsl.parse(text)._graph, Part("compiled"), np.random.default_rng(3)
    with np.errstate(all="ignore"):
        dataset = small_dataset(graph, {}, rng)
        source = module_source(graph, make_request(graph, "gibbs", {"native": True}, dataset))
        assert edit[0] in source
        assert check_compiled(part, Probe(source.replace(*edit), dataset), rng, 250), part.note
    return part


@pytest.mark.parametrize("kind", MODELS)
def test_the_compiled_steps_are_numpys(kind):
    part = compared(MODELS[kind])
    assert (part.overall, part.failures, part.note) == ("ok", {}, "")


def test_a_fault_in_a_compiled_draw_is_found():
    text = "data y[N]\ny ~ Normal(mu, prec=tau)\nmu ~ Normal(0, sd=1)\ntau ~ Gamma(2, rate=1)"
    assert list(compared(text, ("draws.gamma(w, shape,", "draws.gamma(w, shape + 1.5,")).failures) == ["tau"]


def test_a_fault_in_a_compiled_move_is_found():
    failures = compared(MIXED, ("fn.exp(eta_y[i])", "fn.exp(1.001 * eta_y[i])")).failures
    assert "compiled move" in failures["u"]


def test_check_runs_gewekes_test_on_the_compiled_sampler():
    report = virdsl.parse("data y[N]\ny ~ Poisson(rate)\nrate ~ Gamma(3, rate=1)").check(seed=1, native=True)
    assert report.passed
    assert "compiled: ok" in str(report)
    assert "It ran the compiled sampler" in str(report)
