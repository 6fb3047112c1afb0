"""Each fault is planted in generated code, in a way that does not depend on how the compiler spells its arithmetic."""

import re

import numpy as np
import pytest

import virdsl
from virdsl.checking import check
from virdsl.checking.small_data import small_dataset

REGRESSION = """
data X[N, P]
data y[N]
a ~ Normal(0, sd=2)
b[P] ~ Normal(0, prec=lam)
lam ~ Gamma(3, rate=2)
sigma ~ HalfCauchy(scale=1)
y ~ Normal(a + X @ b, sd=sigma)
"""
SELECTION = """
data X[N, P]
data y[N]
g[P] ~ Bernoulli(0.5)
y ~ Normal(X @ g, sd=1)
"""
SLAB = SELECTION.replace("X @ g, sd=1)", "X @ (g * b), sd=1)\nb[P] ~ Normal(0, sd=1)")
SERIES = """
data y[T]
x[1] ~ Normal(0, sd=1)
x[t] ~ Normal(x[t - 1], sd=0.5) for t in 2..T
y ~ Poisson(exp(x / 4))
"""
COUNTS = """
data y[N]
m ~ Normal(0, sd=1, lower=-1)
r ~ Gamma(3, rate=1)
y ~ NegBinomial(mean=exp(m), size=r)
"""
COVARIANCE = """
data Y[N, D]
mu[D] ~ Normal(0, sd=1)
Omega[D, D] ~ Wishart(D + 2, rate=eye(D) + 0.5)
Y[n] ~ MvNormal(mu, prec=Omega) for n in N
"""
PRESENCE = """
data y[N]
z[N] ~ Bernoulli(psi)
y ~ Binomial(2, z * p)
psi ~ Beta(2, 2)
p ~ Beta(2, 2)
"""
REGIMES = """
data y[T]
const K = 2
z[1] ~ Categorical(theta[1])
z[t] ~ Categorical(theta[z[t - 1]]) for t in 2..T
theta[k, K] ~ Dirichlet(2) for k in K
y[t] ~ Normal(z[t], sd=2) for t in T
"""


def before(function, pattern, statement):
    """Put a statement before the first line of a function that matches the pattern."""

    def plant(source):
        start = source.index(f"def {function}(")
        line = re.compile(rf"^    (?=\S).*{pattern}", re.MULTILINE).search(source, start)
        assert "\ndef " not in source[start : line.start()]
        return f"{source[: line.start()]}    {statement}\n{source[line.start() :]}"

    return plant


def after(function, statement):
    def plant(source):
        end = source.index("\n\n\n", source.index(f"def {function}("))
        return f"{source[:end]}\n    {statement}{source[end:]}"

    return plant


def replaced(pattern, text):
    def plant(source):
        changed, count = re.subn(pattern, text, source, count=1, flags=re.DOTALL)
        assert count
        return changed

    return plant


def failures(monkeypatch, text, method, plant, chains=0):
    """The variables that fail, by part."""
    graph, honest = virdsl.parse(text)._graph, check.module_source

    def source(graph, request):
        return plant(honest(graph, request)) if request.method == method else honest(graph, request)

    monkeypatch.setattr(check, "module_source", source)
    with np.errstate(all="ignore"):
        dataset = small_dataset(graph, {}, np.random.default_rng(0))
    report = check.check_dataset(graph, dataset, 0, check.Effort(sweeps=2, draws=500, chains=chains))
    found = {part.title: set(part.failures) for part in report.parts if part.failures}
    assert report.passed == (not found)
    assert ("FAILED" in str(report)) == bool(found)
    return found


@pytest.mark.parametrize("text", [REGRESSION, SELECTION, SERIES, COUNTS, COVARIANCE])
def test_the_models_pass_untouched(monkeypatch, text):
    assert failures(monkeypatch, text, "gibbs", str) == {}


GIBBS_FAULTS = {
    "a dropped half": (REGRESSION, before("update_lam", "draw_gamma", "rate += s.b @ s.b / 2"), {"lam"}),
    "rate for scale": (REGRESSION, before("update_lam", "draw_gamma", "rate = 1 / rate"), {"lam"}),
    "a lost child": (REGRESSION, before("update_lam", "draw_gamma", "rate = 2.0"), {"lam"}),
    "an error of one in a thousand": (REGRESSION, before("update_lam", "draw_gamma", "rate *= 1.001"), {"lam"}),
    "a coupled block drawn at once": (
        REGRESSION,
        before("update_a_b", "draw_dense", "prec = np.diag(np.diag(prec))"),
        {"a", "b"},
    ),
    "coupled indicators drawn at once": (SELECTION, replaced(r"classes=[\w.]+", "classes=None"), {"g"}),
    "neighbours sliced at once": (SERIES, replaced(r"classes=[\w.]+", "classes=None"), {"x"}),
    "a chain's steps reversed": (REGIMES, before("update_z", "draw_chain", "links = links.mT"), {"z"}),
    "a wrong draw after a sum": (PRESENCE, before("redraw_z", "draw_bernoulli", "logit = logit + 0.5"), {"psi", "p"}),
    "a wrong term for a selector": (SLAB, replaced(r"(def given.*?return \(\s*)", r"\1trial.sum() + "), {"g"}),
    "a class left out": (SERIES, replaced(r"(classes=[\w.]+)", r"\1[:1]"), {"x"}),
    "a variance taken for an sd": (REGRESSION, after("update_sigma", "s.sigma **= 2"), {"sigma", "xi_sigma"}),
    "a block sliced backwards": (REGRESSION, after("update_a_b", "s.b = s.b[::-1]"), {"a", "b"}),
    "a wrong auxiliary": (REGRESSION, before("update_xi_sigma", "draw_gamma", "rate *= 2"), {"sigma", "xi_sigma"}),
    "a wrong Pólya-Gamma shape": (COUNTS, before("update_omega_y", "draw_polya", "shape += 1"), {"m", "omega_y"}),
    "a bound too tight": (COUNTS, replaced(r"(= draw_truncated_normal\(rng, \w+, \w+, )-1", r"\g<1>-0.9"), {"m"}),
    "an auxiliary out of date": (
        COUNTS,
        replaced(r"(def sweep.*?)(update_r\(d, s, rng\))(.*?)(update_omega_y\(d, s, rng\))", r"\1\4\3\2"),
        {"m", "omega_y"},
    ),
    "an update left out": (REGRESSION, replaced(r"(def sweep.*?)    update_lam\(d, s, rng\)\n", r"\1"), {"lam"}),
    "a matrix not inverted": (COVARIANCE, before("update_Omega", "draw_wish", "rate = np.linalg.inv(rate)"), {"Omega"}),
}


@pytest.mark.parametrize("fault", GIBBS_FAULTS)
def test_a_wrong_conditional_is_traced_to_its_variable(monkeypatch, fault):
    text, plant, culprits = GIBBS_FAULTS[fault]
    found = failures(monkeypatch, text, "gibbs", plant)
    assert found.keys() == {"conditional"}
    assert found["conditional"] >= culprits
    assert not found["conditional"] & ({"lam", "r", "mu"} - culprits)


CAVI_FAULTS = {
    "a dropped half": (before("update_lam", "GammaFactor", "rate = 2 * rate - 2"), "CAVI update"),
    "rate for scale": (before("update_lam", "GammaFactor", "rate = 1 / rate"), "CAVI update"),
    "a lost variance": (before("update_lam", "GammaFactor", "rate -= q.b.var.sum() / 2"), "CAVI update"),
    "a lost constant": (before("elbo", "return", "log_joint += 1e-3"), "ELBO"),
    "a lost entropy": (before("elbo", "return", "entropy -= q.lam.total_entropy"), "ELBO"),
    "a lost variance in the ELBO": (before("elbo", "return", "log_joint += q.lam.mean * q.b.var.sum()"), "ELBO"),
}


@pytest.mark.parametrize("fault", CAVI_FAULTS)
def test_a_wrong_variational_module_is_caught(monkeypatch, fault):
    plant, part = CAVI_FAULTS[fault]
    assert part in failures(monkeypatch, REGRESSION, "cavi", plant)


@pytest.mark.parametrize(
    "plant",
    [
        # A change of scale that leaves out its Jacobian and its accept step.
        after("sweep", "c = np.exp(rng.normal(0, 0.3)); s.lam *= c**2; s.b = s.b / c; s.a_b[1:] = s.b"),
        # The right parameters, passed to a kernel that is wrong.
        lambda source: (
            source + "\n_right = draw_gamma\ndef draw_gamma(rng, shape, rate, size=()):\n"
            "    return _right(rng, shape + 1, rate, size)\n"
        ),
    ],
)
def test_geweke_catches_what_no_conditional_shows(monkeypatch, plant):
    found = failures(monkeypatch, REGRESSION, "gibbs", plant, chains=200)
    assert found.keys() == {"Geweke"}
    assert "lam" in found["Geweke"]
