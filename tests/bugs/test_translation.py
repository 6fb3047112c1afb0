"""Each translation has the density that the JAGS manual gives it, here written with scipy."""

import numpy as np
import pytest
from scipy import special, stats

import virdsl

NA = np.nan


def log_joint(program, data, **state):
    return virdsl.from_bugs(program, data).log_joint(data, state)


def test_a_truncated_uniform_is_a_narrower_one():
    assert log_joint("model { y ~ dunif(-1, 3) T(1,) }", {"y": 1.5}) == pytest.approx(-np.log(2))


def test_the_text_keeps_order_and_comments_and_names_the_axes():
    program = """/* Two groups */
    model {
      for (i in 1:n.obs) {
        y[i] ~ dbern(p[i])  # outcome
        logit(p[i]) <- b.0[g[i]]
      }
      # priors
      for (j in 1:J) { b.0[j] ~ dnorm(0, 1.0E-2) }
    }"""
    assert str(virdsl.from_bugs(program, {"n.obs": 3, "J": 2, "y": [0, 1, 1], "g": [1, 2, 2]})).splitlines() == [
        "# Two groups",
        "data y[n_obs]",
        "data g[n_obs] in J",
        "const J = 2",
        "",
        "for i in n_obs {",
        "    y[i] ~ Bernoulli(p[i])  # outcome",
        "    p[i] = expit(b_0[g[i]])",
        "}",
        "# priors",
        "b_0[j] ~ Normal(0, prec=0.01) for j in J",
    ]


def test_the_zeros_trick_fits_and_its_saved_fit_resumes(tmp_path):
    program = """data { for (i in 1:N) { zeros[i] <- 0; y.double[i] <- 2 * y.raw[i] } }
    model {
      for (i in 1:N) { zeros[i] ~ dpois(5 + pow(y.raw[i] - mu, 2) / 2); y.double[i] ~ dnorm(mu, 1) }
      mu ~ dnorm(0, 1)
    }"""
    data = {"N": 2, "y.raw": [1.0, 2.0]}
    virdsl.from_bugs(program, data).gibbs(data, draws=300, warmup=50, chains=1, seed=1, cores=1).save(
        tmp_path / "f.npz"
    )
    fit = virdsl.load_fit(tmp_path / "f.npz").resume(data, draws=700)
    assert (fit.mean("mu"), fit.sd("mu")) == pytest.approx((9 / 5, 5**-0.5), abs=0.07)


def test_ragged_trials_with_a_running_sum():
    program = """model {
      for (i in 1:S) {
        delta[i, 1] <- 0
        for (k in 1:arms[i]) { y[i, k] ~ dnorm(delta[i, k], 1) }
        for (k in 2:arms[i]) { delta[i, k] ~ dnorm(m[i, k], k); m[i, k] <- sum(delta[i, 1:k-1]) / (k - 1) }
      }
    }"""
    data = {"S": 2, "arms": [2, 3], "y": [[1, 2, NA], [0, 1, 3]]}
    expected = stats.norm.logpdf([1, 1.5, 0, 0.2, 1]).sum()
    expected += stats.norm.logpdf([0.5, 0.8, 2], [0, 0, 0.4], np.array([2, 2, 3]) ** -0.5).sum()
    assert log_joint(program, data, delta=[[0, 0.5, 0], [0, 0.8, 2]]) == pytest.approx(expected)


def test_a_table_whose_last_column_is_the_rest():
    program = """model {
      q ~ dbeta(1, 1)
      for (t in 1:2) {
        for (j in t:2) { p[t, j] <- pow(q, j - t + 1) / 2 }
        for (j in 1:(t - 1)) { p[t, j] <- 0 }
        p[t, 3] <- 1 - sum(p[t, 1:2])
        y[t, 1:3] ~ dmulti(p[t, ], 5)
      }
    }"""
    y = [[2, 1, 2], [0, 3, 2]]
    expected = stats.multinomial.logpmf(y, 5, [[0.2, 0.08, 0.72], [0, 0.2, 0.8]]).sum()
    assert log_joint(program, {"y": y}, q=0.4) == pytest.approx(expected)


def test_arrays_that_are_partly_defined_scattered_or_partly_data():
    program = """model {
      b[1] ~ dnorm(0, 1); b[3] <- 2 * b[1]
      for (k in 1:2) { x[gap[k]] ~ dnorm(0, 4); shift[at[k]] <- k }
      for (i in 2:3) { y[i] ~ dnorm(b[3] * x[i] + shift[i] + x[1], 1) }
    }"""
    data = {"x": [NA, 5, NA], "gap": [3, 1], "at": [3, 2], "y": [NA, 1, 2]}
    expected = stats.norm.logpdf([0.1, 1 - (1 + 2 + 0.4), 2 - (0.06 + 1 + 0.4)]).sum()
    expected += stats.norm.logpdf([0.3, 0.4], 0, 0.5).sum()
    assert log_joint(program, data, b_free=0.1, x_free=[0.3, 0.4]) == pytest.approx(expected)


@pytest.mark.parametrize(
    "censoring",
    ["t[i] ~ dexp(r) I(limit[i],)", "t[i] ~ dexp(r) C(limit[i],)", "t[i] ~ dexp(r); c[i] ~ dinterval(t[i], 2)"],
)
@pytest.mark.filterwarnings("ignore:The model has no use")
def test_censoring(censoring):
    data = {"t": [1, NA, 0.5, NA], "limit": [0, 2, 0, 2], "c": [0, 1, 0, 1]}
    model = virdsl.from_bugs(f"model {{ r ~ dgamma(1, 1); for (i in 1:4) {{ {censoring} }} }}", data)
    assert model.gibbs(data, draws=2000, chains=1, seed=1, cores=1).mean("r") == pytest.approx(3 / 6.5, abs=0.04)


def test_a_truncated_count_is_normalised():
    program, data = "model { r ~ dexp(1); for (i in 1:2) { y[i] ~ dpois(r) T(1,) } }", {"y": [1, 3]}
    exact = [-r + stats.poisson.logpmf([1, 3], r).sum() - 2 * np.log1p(-np.exp(-r)) for r in (0.5, 2)]
    assert log_joint(program, data, r=0.5) - log_joint(program, data, r=2) == pytest.approx(exact[0] - exact[1])


def test_a_state_with_an_invalid_parameter_has_no_probability():
    program = "model { r ~ dnorm(1, 1); y ~ dpois(r) }"
    assert log_joint(program, {"y": 0}, r=-1) == -np.inf
    assert log_joint(program, {"y": 0}, r=2) == pytest.approx(stats.norm.logpdf(1) - 2)


def test_structural_zeros_of_a_dirichlet():
    data = {"a": [1, 0, 2], "y": [3, 0, 1]}
    fit = virdsl.from_bugs("model { p ~ ddirch(a); y ~ dmulti(p, 4) }", data).gibbs(data, chains=1, seed=1, cores=1)
    assert fit.mean("p") == pytest.approx([4 / 7, 0, 3 / 7], abs=0.03)


def test_sorted_draws_are_ordered():
    program = (
        "model { for (k in 1:2) { raw[k] ~ dnorm(0, 1) }\n cut <- sort(raw)\n y ~ dbern(ilogit(cut[2] - cut[1])) }"
    )
    expected = stats.norm.logpdf([-1, 1]).sum() + special.log_expit(2)
    assert log_joint(program, {"y": 1}, cut=[-1, 1]) == pytest.approx(expected)


GRADED = """model {
  m ~ dnorm(0, 1)
  for (j in 1:2) {
    for (k in 1:(K[j] - 1)) { %s(Q[j, k]) <- s[j] * (m - c[j, k]) }
    p[j, 1] <- %s - Q[j, 1]
    for (k in 2:(K[j] - 1)) { p[j, k] <- Q[j, k - 1] - Q[j, k] }
    p[j, K[j]] <- Q[j, K[j] - 1]
    y[j] ~ dcat(p[j, 1:K[j]])
  }
}"""


@pytest.mark.parametrize(
    ("link", "cdf", "top", "spelling"),
    [
        ("logit", special.expit, 1, "OrderedLogistic"),
        ("probit", special.ndtr, 1, "OrderedProbit"),
        ("logit", special.expit, 2, "Categorical"),
    ],
)
def test_steps_of_a_cumulative_link_are_ordinal_and_no_others(link, cdf, top, spelling):
    data = {"K": [2, 4], "s": [2, 0.5], "c": [[1, NA, NA], [-1, 0, 2]], "y": [2, 3]}
    model = virdsl.from_bugs(GRADED % (link, top), data)
    expected = stats.norm.logpdf(0.3) + np.log(cdf(-1.4) / top) + np.log((cdf(0.15) - cdf(-0.85)) / top)
    assert f"~ {spelling}(" in str(model)
    assert model.log_joint(data, {"m": 0.3}) == pytest.approx(expected)


STAGES = """model {
  s ~ dbeta(1, 1)
  N[1, 1] ~ dunif(0, 100); N[2, 1] ~ dunif(0, 100)
  for (t in 1:2) { N[1, t + 1] <- 2 * N[2, t]; N[2, t + 1] <- s * (N[1, t] + N[2, t]) }
  for (t in 1:3) { y[t] ~ dnorm(sum(N[, t]), 1) }
}"""


def test_stages_that_read_each_other_s_past():
    data = {"y": [30, 55, 57]}
    model, start = virdsl.from_bugs(STAGES, data), {"N": [[10, NA, NA], [20, NA, NA]]}
    expected = stats.norm.logpdf([0, 0, 0.5]).sum() - 2 * np.log(100)
    assert model.log_joint(data, {"s": 0.5, "N_1_free": 10, "N_2_free": 20}) == pytest.approx(expected)
    with pytest.raises(virdsl.DataError, match="N_2_free must be at most 100"):
        model.gibbs(data, init={"N": np.multiply(start["N"], 6)})


def test_a_moving_average_that_starts_after_the_larger_of_two_orders():
    program = """model {
      for (k in 1:q) { b[k] ~ dnorm(0, 1) }
      for (t in 1:max(p, q)) { e[t] <- y[t] }
      for (t in (max(p, q) + 1):T) {
        m[t] <- inprod(b, e[(t - q):(t - 1)]); e[t] <- y[t] - m[t]; y[t] ~ dnorm(m[t], 1)
      }
    }"""
    expected = stats.norm.logpdf([0.5, 2 - 0.5, 4 - 0.75]).sum()
    assert log_joint(program, {"p": 0, "q": 1, "T": 3, "y": [1, 2, 4]}, b=[0.5]) == pytest.approx(expected)


def test_a_map_of_geobugs():
    program = "model { b[1:N] ~ car.normal(adj[], w[], num[], tau); tau ~ dexp(1); for (k in 1:L) { w[k] <- 1 } }"
    data = {"N": 4, "L": 6, "num": [1, 3, 1, 1], "adj": [2, 1, 3, 4, 2, 2]}
    first, second = (log_joint(program, data, b=b, tau=2) for b in ([1, -1, 2, -2], [0, 0, 0, 0]))
    assert first - second == pytest.approx(-(4 + 9 + 1))
    with pytest.raises(virdsl.ModelError, match="separate parts"):
        virdsl.from_bugs(program, data | {"L": 4, "num": [1, 1, 1, 1], "adj": [2, 1, 4, 3]})


def test_a_count_that_follows_a_categorical_start_is_no_cycle():
    program = """model {
      N[1, 1] ~ dcat(p); N[2, 1] ~ dcat(p)
      for (t in 1:2) { N[1, t + 1] ~ dpois(N[2, t]); N[2, t + 1] ~ dbin(0.5, N[1, t] + N[2, t]) }
    }"""
    expected = 2 * np.log(0.75) + stats.poisson.logpmf([3, 0], [2, 1]).sum() + stats.binom.logpmf([1, 2], 4, 0.5).sum()
    state = {"N_free": 2, "N_free2": 2, "N_free3": [3, 0], "N_free4": [1, 2]}
    assert log_joint(program, {"p": [1, 3]}, **state) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::virdsl.VirWarning")
def test_a_rounded_unknown_is_fitted():
    program, data = "model { x ~ dunif(0.5, 3.5); n <- round(x); y ~ dbin(0.5, n) }", {"y": 2}
    fit = virdsl.from_bugs(program, data).gibbs(data, draws=1500, warmup=50, chains=1, seed=1, cores=1)
    assert fit.mean("n") == pytest.approx(2.6, abs=0.07)


def test_later_errors_point_into_the_program(tmp_path):
    (path := tmp_path / "m.bug").write_text("model {\n\n\n\n\n  y ~ dnorm(m, tau)\n\n  m ~ dflat(); u ~ dflat()\n}")
    model = virdsl.from_bugs(path, {"y": 1, "tau": -1})
    with pytest.raises(virdsl.DataError, match=r"on line 6 of m\.bug"):
        model.gibbs({"y": 1, "tau": -1})
    with pytest.raises(virdsl.ModelError, match=r"m\.bug:8:16: `u` has a flat prior.*\n.*u ~ dflat"):
        model.explain()


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("x ~ dnorm(m, 1) I(0,)", "ambiguous"),
        ("for (i in 2:N-1) { x[i] ~ dnorm(0, 1) }", "valid either way"),
        ("x ~ dnrom(0, 1)", "Did you mean `dnorm`"),
        ("x ~ dnorm(0)", "takes 2 arguments"),
        ("x <- cut(m)", "`cut` has no translation"),
        ("x <- y[N]", "There is no `y\\[4\\]`"),
        ("x[2] <- 1; z <- x[1]", "`x\\[1\\]` is used here, but never defined"),
        ("for (i in 1:N) { x ~ dnorm(0, 1) }", "more than once"),
        ("x <- z", "neither in the data nor defined"),
        ("for (i in 1:m) { x[i] <- 1 }", "fixed by the data"),
        ("x <- inprod(y, y[1:2])", "lengths here do not match"),
        ("x ~ ~", "not expected"),
        ("x > -1", "`>` is not expected"),
        ("x ~ dloglik(m)", "zeros trick"),
        ("\x1b[32mx <- 1", "colour code"),
    ],
)
def test_a_refusal_points_into_the_program(statement, message):
    with pytest.raises(virdsl.ModelError, match=message) as caught:
        virdsl.from_bugs(f"model {{\n m ~ dnorm(0, 1)\n {statement}\n}}", {"N": 4, "y": [1, 2, 3]})
    assert caught.value.line == 3


@pytest.mark.parametrize("draw", ["dmnorm(m, 4)", "dmnorm.vcov(m, 0.25)"])
def test_a_multivariate_normal_of_one_number(draw):
    program = f"model {{ m ~ dflat(); y ~ {draw} }}"
    assert log_joint(program, {"y": 1}, m=0.5) == pytest.approx(stats.norm.logpdf(1, 0.5, 0.5))


@pytest.mark.parametrize("block", ["(t - 1) * 2 + (1:2)", "(2:3) + 2 * t - 3"])
def test_a_shifted_range_on_the_left(block):
    program = f"""model {{
      b ~ dflat()
      for (t in 1:2) {{ m[{block}] <- t * b * x }}
      for (i in 1:4) {{ y[i] ~ dnorm(m[i], 1) }}
    }}"""
    expected = stats.norm.logpdf([0.5, 1.5, 1, 3]).sum()
    assert log_joint(program, {"x": [1, 3], "y": [0] * 4}, b=0.5) == pytest.approx(expected)


@pytest.mark.parametrize(("shares", "second"), [("p[from[t]:3]", [2, 3]), ("p[1:(4 - from[t])]", [1, 2])])
def test_counts_whose_length_varies(shares, second):
    program = f"""model {{
      q ~ dbeta(1, 1)
      for (k in 1:3) {{ p[k] <- q + k - 0.5 }}
      for (t in 1:2) {{ y[t, from[t]:3] ~ dmulti({shares}, 5) }}
    }}"""
    expected = stats.multinomial.logpmf([2, 1, 2], 5, np.array([1, 2, 3]) / 6)
    expected += stats.multinomial.logpmf([3, 2], 5, np.divide(second, sum(second)))
    assert log_joint(program, {"y": [[2, 1, 2], [NA, 3, 2]], "from": [1, 2]}, q=0.5) == pytest.approx(expected)


CONTRASTS = """model {
  for (k in 1:4) { d[k] ~ dflat() }
  y[1, 2] ~ dnorm(d[2], 1)
  for (i in 2:3) {
    for (j in 1:(arms[i] - 1)) { for (k in 1:(arms[i] - 1)) { S[i, j, k] <- v[i] + j * equals(j, k) } }
    W[i, 1:(arms[i] - 1), 1:(arms[i] - 1)] <- inverse(S[i, 1:(arms[i] - 1), 1:(arms[i] - 1)])
    y[i, 2:arms[i]] ~ %s[i, 1:(arms[i] - 1), 1:(arms[i] - 1)])
  }
}"""


@pytest.mark.parametrize("law", ["dmnorm(d[2:arms[i]], W", "dmnorm.vcov(d[2:arms[i]], S"])
@pytest.mark.parametrize("arms", [[2, 3, 3], [2, 3, 4], [2, 4, 2]])
def test_multivariate_normals_whose_length_is_data(law, arms):
    y, d, v = np.array([[NA, 1, NA, NA], [NA, 2, 0, 1], [NA, -1, 3, 2]]), np.array([0, 0.5, 1, -1]), [NA, 0.5, 2]
    expected = stats.norm.logpdf(0.5)
    for i, last in enumerate(arms[1:], 1):
        y[i, last:] = NA
        expected += stats.multivariate_normal.logpdf(y[i, 1:last], d[1:last], v[i] + np.diag(np.arange(1, last)))
    assert log_joint(CONTRASTS % law, {"y": y, "arms": arms, "v": v}, d=d) == pytest.approx(expected)


def test_unknown_vectors_whose_length_varies():
    program = """model {
      for (i in 1:2) {
        b[i, 1:n[i]] ~ dmnorm(m[1:n[i]], W[1:n[i], 1:n[i]])
        for (k in 1:n[i]) { y[i, k] ~ dnorm(b[i, k], 1) }
      }
    }"""
    m, prior, y = np.array([1, -1, 2]), 2 * np.eye(3) + 1, np.array([[3, 1, NA], [0, 2, -1]])
    data = {"n": [2, 3], "m": m, "W": prior, "y": y}
    fit = virdsl.from_bugs(program, data).gibbs(data, draws=1500, chains=1, seed=1, cores=1, init={"b": y})
    for i, n in enumerate(data["n"]):
        covariance = np.linalg.inv(prior[:n, :n] + np.eye(n))
        assert fit.mean("b")[i, :n] == pytest.approx(covariance @ (prior[:n, :n] @ m[:n] + y[i, :n]), abs=0.07)
        assert fit.sd("b")[i, :n] == pytest.approx(np.diag(covariance) ** 0.5, rel=0.1)


def test_the_matrices_that_a_stack_lacks_do_not_stop_its_inverse():
    program = """model {
      for (k in 1:2) { d[k] ~ dnorm(0, 1) }
      for (i in 2:N) {
        for (j in 1:n[i]) { for (k in 1:n[i]) { S[i, j, k] <- v[i] + equals(j, k) } }
        W[i, 1:n[i], 1:n[i]] <- inverse(S[i, , ])
        y[i, 1:n[i]] ~ dmnorm(d[1:n[i]], W[i, 1:n[i], 1:n[i]])
      }
    }"""
    data = {"N": 2, "n": [1, 2], "v": [NA, 1], "y": [[NA, NA], [3, 1]]}
    fit = virdsl.from_bugs(program, data).gibbs(data, draws=2000, chains=1, seed=1, cores=1)
    assert fit.mean("d") == pytest.approx(np.linalg.solve([[3, 1], [1, 3]], [3, 1]), abs=0.07)
    assert fit.mean("S")[0] == pytest.approx(np.eye(2))


def test_a_total_that_is_summed_from_its_own_counts():
    program = """model {
      p[1:2] ~ ddirch(a[])
      for (i in 1:2) { n[i] <- sum(y.all[i, ]); y.all[i, 1:2] ~ dmulti(p[], n[i]) }
    }"""
    y = [[2, 1], [4, 3]]
    expected = stats.multinomial.logpmf(y, [3, 7], [0.3, 0.7]).sum()
    assert log_joint(program, {"y.all": y, "a": [1, 1]}, p=[0.3, 0.7]) == pytest.approx(expected)


def test_a_cycle_through_a_missing_value_is_refused():
    with pytest.raises(virdsl.ModelError, match="depends on itself"):
        virdsl.from_bugs("model { for (i in 1:2) { y[i] ~ dbin(0.5, y[i] + 2) } }", {"y": [1, NA]})


def test_a_row_of_a_table_that_is_partly_data_and_partly_drawn():
    program = "model { E[2, 1:2] ~ ddirch(a[]); z ~ dcat(a[]); y[1:3] ~ dmulti(E[z, ], 4) }"
    data = {"a": [1, 1], "E": [[0.5, 0.25, 0.25], [NA, NA, 0]], "y": [3, 1, 0]}
    for z, shares in ((1, [0.5, 0.25, 0.25]), (2, [0.25, 0.75, 0])):
        expected = np.log(0.5) + stats.multinomial.logpmf(data["y"], 4, shares)
        assert log_joint(program, data, z=z, E_free=[0.25, 0.75]) == pytest.approx(expected)


def test_computed_counts_that_are_filled_column_by_column():
    program = """model {
      p[1:J] ~ ddirch(a[])
      for (i in 1:3) { y[i, 1] <- i; y[i, 2] <- 3 - i; y[i, 1:J] ~ dmulti(p[1:J], 3) }
    }"""
    expected = stats.binom.logpmf([1, 2, 3], 3, 0.3).sum()
    assert log_joint(program, {"J": 2, "a": [1, 1]}, p=[0.3, 0.7]) == pytest.approx(expected)


def test_a_triangular_table_of_chances():
    program = "model { E[1, 1:2] ~ ddirch(a[1:2]); E[2, 1:3] ~ ddirch(a[]); for (i in 1:2) { y[i] ~ dcat(E[i, ]) } }"
    data = {"a": [1, 1, 1], "E": [[NA, NA, 0], [NA, NA, NA]], "y": [1, 3]}
    fit = virdsl.from_bugs(program, data).gibbs(data, draws=1000, warmup=100, chains=1, seed=1, cores=1)
    assert fit.mean("E_whole") == pytest.approx(np.array([[2 / 3, 1 / 3, 0], [1 / 4, 1 / 4, 1 / 2]]), abs=0.04)


@pytest.mark.filterwarnings("ignore::virdsl.VirWarning")
def test_a_population_that_outgrows_its_categorical_start():
    program = """model {
      N[1] ~ dcat(p)
      for (t in 1:2) { N[t + 1] ~ dpois(3 * N[t]); seen[t] ~ dbin(0.5, N[t]) }
    }"""
    data, start, second = {"p": [1, 1, 1, 1], "seen": [1, 6]}, np.arange(1, 5)[:, None], np.arange(60)
    joint = stats.binom.pmf(1, start, 0.5) * stats.poisson.pmf(second, 3 * start) * stats.binom.pmf(6, second, 0.5)
    fit = virdsl.from_bugs(program, data).gibbs(data, draws=2000, chains=1, seed=1, cores=1)
    assert fit.mean("N")[0] == pytest.approx((start * joint).sum() / joint.sum(), abs=0.1)


def test_sums_over_arrays_of_two_widths_that_fill_one_variable():
    program = """model {
      for (k in 1:2) { a[k] ~ dflat() }
      for (k in 1:3) { b[k] ~ dflat() }
      for (i in 1:1) { for (k in 1:n[i]) { m[i, k] <- k * sum(a[1:n[i]]) } }
      for (i in 2:2) { for (k in 1:n[i]) { m[i, k] <- k * sum(b[1:n[i]]) } }
      for (i in 1:2) { y[i] ~ dnorm(m[i, 2], 1) }
    }"""
    expected = stats.norm.logpdf([0.6, 2.4]).sum()
    assert log_joint(program, {"n": [2, 3], "y": [0, 0]}, a=[0.1, 0.2], b=[0.3, 0.4, 0.5]) == pytest.approx(expected)


def test_an_arrow_with_a_space_is_one_only_after_the_left_side():
    program = "model { b ~ dflat(); m[1]< -b + (b < -1); y ~ dnorm(m[1], 1) }"
    assert log_joint(program, {"y": 0}, b=-3) == pytest.approx(stats.norm.logpdf(-2))
