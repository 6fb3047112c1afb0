"""A model that is quadratic in its rows reads them once; any other reads them again. Both match a fit in memory."""

import numpy as np
import pytest
from parts_support import BINDS, assert_same, rows

import virdsl
from virdsl.data.parts import cross_products, reader

pytestmark = pytest.mark.filterwarnings("ignore::virdsl.VirWarning")
STEPS = {"max_iter": 8, "rel_tol": 0, "seed": 3}
PRIORS = "data x[N]\ndata y[N]\na ~ Normal(0, sd=10)\nb ~ Normal(0, sd=10)\ntau ~ Gamma(1, rate=1)\n"


@pytest.fixture
def reads(monkeypatch):
    """Fit both ways, and give the number of times that the rows were read."""
    firsts, read = [], reader.Reader.read

    def counting(self, partition, *given, **named):
        firsts.append(id(partition))
        return read(self, partition, *given, **named)

    def compare(model, data, **options):
        firsts.clear()
        assert_same(model.cavi(data, stream=True, **STEPS, **options), model.cavi(data, **STEPS, **options))
        return firsts.count(firsts[0])

    monkeypatch.setattr(reader.Reader, "read", counting)
    monkeypatch.setattr(cross_products, "BLOCK_CELLS", 200)
    return compare


def columns():
    frame = rows(by="y")
    return {"x": frame["b"].to_numpy(copy=True), "y": frame["y"].to_numpy(copy=True)}


@pytest.mark.parametrize("name", ["lm_hs", "lm_lasso", "lm_ridge", "spike_slab"])
def test_library_regressions(name, reads):
    assert reads(virdsl.load(name), rows(), bind=BINDS["lm_hs"]) == 1


@pytest.mark.parametrize(
    ("likelihood", "count"),
    [
        ("y ~ Normal(a + b * x, prec=tau)", 1),
        ("y ~ Normal(a + b * (x - mean(x)) / sd(x) + x / N, prec=3 * tau)", 1),
        ("y ~ Normal(a, prec=tau)\nx ~ Normal(b + 2 * y, sd=3)", 1),
        ("y ~ Normal(a + b * x * mean(log(x)), prec=tau)", 1),
        ("y ~ Normal(a + b * x ** 2 / 100, prec=tau)", 2),
        ("y ~ Normal(a + b * log(x), prec=tau)", 2),
        ("y ~ Normal(a + b * (x > 50), prec=tau)", 2),
        ("y ~ Normal(a + b * x, prec=tau * x)", 2),
        ("y[n] ~ Normal(a + b * n + x[n] / 50, prec=tau) for n in N", 2),
        ("y ~ Normal(a + b, prec=tau)\nx ~ Exponential(rate=tau)", 2),
    ],
)
def test_only_quadratic_terms_are_spared_a_pass(likelihood, count, reads):
    assert reads(virdsl.parse(PRIORS + likelihood), columns()) == count


def test_variables_of_several_axes_and_a_constant_column(reads):
    model = virdsl.parse("""
        data X[N, D, P]
        data y[N, D]
        y[n] ~ MvNormal(X[n] @ beta, prec=Omega) for n in N
        beta[P] ~ Normal(0, sd=10)
        Omega[D, D] ~ Wishart(4, scale=eye(D))
    """)
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 2, 3))
    x[:, :, 0] = 0.1
    assert reads(model, {"X": x, "y": x @ [10, 2, -1] + rng.normal(size=(400, 2))}) == 1


def test_rows_that_only_bound_a_local_variable_are_not_replaced(reads):
    model = virdsl.parse("data y[N]\ndata cut[N]\ny = z > cut\nz[N] ~ Uniform(-2, 3)\na ~ Normal(0, sd=1)\nreport a")
    assert reads(model, {"y": rows()["y"].to_numpy() > 0, "cut": np.linspace(-1, 1, 503)}) == 2


def test_a_large_offset_keeps_its_digits(reads):
    data = columns()
    assert reads(virdsl.load("lm_ridge"), {"X": data["x"][:, None] + 1e7, "y": data["y"]}) == 1


def test_rows_are_read_again_where_cross_products_would_lose_the_residual(reads):
    model, data = virdsl.parse(PRIORS.replace("rate=1", "rate=1e-12") + "y ~ Normal(a + b * x, prec=tau)"), columns()
    assert reads(model, {"x": data["x"], "y": data["x"] + 1e-4 * data["y"]}) == 2


def test_rows_are_read_again_if_one_is_missing_or_there_are_few(reads):
    model, data = virdsl.parse(PRIORS + "y ~ Normal(a + b * x, prec=tau)\nreport a, b, tau"), columns()
    assert reads(model, {name: values[:4] for name, values in data.items()}) == 2
    data["y"][300] = np.nan
    assert reads(model, data) == 2
    assert reads(model, data, drop_missing=True) == 1


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("y ~ Normal(a + b * w, prec=tau)\nw = exp(log(x - mean(x)))", "a log of a value that is not positive"),
        ("y ~ Normal(a + b * x / (sd(x) > 1000), prec=tau)", "a division by zero"),
        ("y ~ Normal(a + b * x, prec=tau)\ndata v[N]\nv ~ Normal(a, sd=-sd(x))", "must be positive"),
    ],
)
def test_checks_that_need_the_statistics_still_run(lines, message):
    with pytest.raises(virdsl.DataError, match=message):
        virdsl.parse(PRIORS + lines).cavi({**columns(), "v": rows()["c"].to_numpy()}, stream=True)
