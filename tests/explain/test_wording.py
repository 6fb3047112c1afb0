"""How explanations read, in each format."""

import io
import json
import pickle

import pytest
from explain_support import ARRAYS, build

import virdsl
from virdsl.compiler.explain.display import tree
from virdsl.compiler.explain.display.printer import LatexPrinter, TextPrinter
from virdsl.compiler.explain.display.spelling import Spelling

PROBIT = virdsl.parse(
    """data X[N, P]
data y[N]
const a = 0.1
const c = 0.1
y = z > 0
z ~ Normal(X @ b, var=1)
b[P] ~ Normal(0, prec=lambda)
lambda ~ Gamma(a, rate=c)"""
)


def flat(text):
    return " ".join(text.split())


def test_probit_ridge_reads_like_a_paper():
    lines = [line.strip() for line in PROBIT.explain().split("\n")]
    for expected in [
        "z[n] | rest ~ Normal(mean = X[n]ᵀb, prec = 1)  for n = 1..N",
        "Truncated to z[n] > 0 where y[n] = 1, and z[n] < 0 where y[n] = 0.",
        "b | rest ~ MvNormal(mean = Q⁻¹h, prec = Q)",
        "Q = XᵀX + λI",
        "h = Xᵀz",
        "λ | rest ~ Gamma(shape = a + P/2, rate = c + ‖b‖²/2)",
        "3. lambda: Gamma",
    ]:
        assert expected in lines


def test_cavi_takes_expectations_of_natural_parameters():
    assert "rate = c + E[‖b‖²]/2" in PROBIT.explain("lambda", method="cavi")
    assert "‖y − W E[θ]‖² + tr(WᵀW Cov(θ))" in flat(build("shrinkage")[0].explain("tau", method="cavi"))
    groups = build("groups")[0].explain(method="cavi")
    assert "E[1/v]" in groups
    assert "1/E[v]" not in groups
    assert "E[L[m] L[m]ᵀ]" in build("factors")[0].explain("F", method="cavi")


def test_svi_blends_the_sums_over_rows_alone():
    text = PROBIT.explain(method="svi")
    assert "Q = ⟨X[B]ᵀX[B]⟩ + E[λ] I" in text
    assert "⟨s⟩ ← (1 − ρ) ⟨s⟩ + ρ (N/|B|) s" in text
    assert "rate = c + E[‖b‖²]/2" in text


def test_factorize_and_calibrate_are_shown():
    assert "For each element of x = b in turn" in PROBIT.explain("b", method="cavi", factorize=["b"])
    text = PROBIT.explain(method="cavi", calibrate=True)
    assert "Q = Xᵀ diag(κ_z) X + E[λ] I" in text
    assert "Expectation propagation" in text


def test_why_gives_each_line_its_share():
    entries = {entry["name"]: entry for entry in json.loads(PROBIT.explain(format="json", why=True))["variables"]}
    shares = {(why["statistic"]["text"], why["line"]): why["value"]["text"] for why in entries["lambda"]["why"]}
    assert shares == {("log(λ)", 7): "P/2", ("log(λ)", 8): "a − 1", ("λ", 7): "−‖b‖²/2", ("λ", 8): "−c"}
    assert "λI to Q, from line 7, b[P] ~ Normal(0, prec=lambda)" in PROBIT.explain("b", why=True)


def test_groups_differences_and_blocks():
    text = flat(build("groups")[0].explain())
    assert "#{n: g[n] = j}" in text
    assert "Σ_{n: g[n] = j}" in text
    assert "diagonal in a, with a dense border for mu and b" in text
    assert "D[n,j] = 1[g[n] = j] − 1[f[n] = j]" in build("pairs")[0].explain()
    assert "banded, with neighbours up to 2 apart" in build("walk")[0].explain()


def test_a_matrix_with_coupled_rows_and_columns():
    text = build("multivariate")[0].explain()
    assert "Q[B[p,m],B[p′,m′]] = 1[p′ = p] 1[m′ = m] + " in text
    assert "(Y − XB)ᵀ(Y − XB)" in text


def test_a_bound_that_only_some_elements_have():
    text = (
        "data y[K]\nc[1] ~ Normal(0, sd=1)\nc[k] ~ Normal(0, sd=1, lower=c[k - 1]) for k in 2..K\ny ~ Normal(c, sd=1)"
    )
    assert "c[k] > c[k−1] 1[k ≥ 2] where k ≠ 1" in virdsl.parse(text).explain()


def test_augmentation_says_what_it_adds_and_why():
    text = flat(virdsl.parse("data y[N]\ny ~ Normal(0, sd=sigma)\nsigma ~ HalfCauchy(scale=2)").explain())
    assert "xi_sigma (auxiliary) Added for line 3, sigma ~ HalfCauchy(scale=2) Purpose:" in text
    assert "σ² | rest ~ InvGamma(shape = (N + 1)/2, scale = ξ_σ + ‖y‖²/2)" in text


@pytest.mark.parametrize(("method", "used"), [("gibbs", "slice"), ("cavi", "quadrature")])
def test_the_fallback_names_its_line_and_its_method(method, used):
    model = build("counts")[0]
    (entry,) = json.loads(model.explain("a", method=method, format="json"))["variables"]
    assert (entry["family"], entry["fallback"]["line"], entry["fallback"]["method"]) == (None, 4, used)
    assert "because of line 4, theta[N] ~ Gamma(a, rate=2)" in flat(model.explain("a", method=method))


def test_censoring_and_missing_cells():
    model = virdsl.parse("data y[N]\ny ~ Normal(mu, sd=1, left_censored=y <= 0)\nmu ~ Normal(0, sd=1)")
    assert "Truncated to z_y[n] < y[n]. This is for the cells where y[n] ≤ 0," in flat(model.explain())
    text = flat(PROBIT.explain(data={"X": ARRAYS["X"], "y": [1, 0, None, 1, 0, 1, 1]}))
    assert "z[n] > 0 where y[n] = 1 and observed(y)[n] = 1" in text
    assert "y: its missing cells are imputed" in text


def test_names_never_collide():
    text = virdsl.parse(
        "data X[I, P]\ndata Q[I]\nQ ~ Normal(X @ h, prec=λ)\nh[P] ~ Normal(0, prec=lambda)\n"
        "lambda ~ Gamma(1, rate=1)\nλ ~ Gamma(1, rate=1)"
    ).explain()
    assert "Λ = λXᵀX + lambda Id" in text
    assert "η = λXᵀQ" in text
    spelling = Spelling(["a", "b", "ab"], [])
    assert TextPrinter(spelling)(tree.Product((tree.Symbol("a"), tree.Symbol("b")))) == "a b"


def test_brackets_keep_the_meaning():
    a, b, c = map(tree.Symbol, "abc")
    total = tree.Over("sum", (tree.Loop(tree.Symbol("n"), tree.Number(1), c, evident=True),), (), a)
    printed = {
        tree.Fraction(a, tree.times(b, c)): "a/(bc)",
        tree.times(tree.Fraction(a, b), c): "(a/b) c",
        tree.times(total, b): "(Σ_n a) b",
        tree.Power(tree.apply("negative", a), tree.Number(2)): "(−a)²",
        tree.Power(tree.Power(a, b), c): "(a^b)^c",
        tree.plus([a, tree.apply("negative", tree.plus([b, c]))]): "a − (b + c)",
        tree.apply("transpose", tree.times(a, b)): "(ab)ᵀ",
        tree.times(a, tree.elementwise([b, c])): "a (b ⊙ c)",
    }
    assert list(map(TextPrinter(Spelling("abc", [])), printed)) == list(printed.values())


def test_labels_and_comments_stay_text():
    text = 'data g[N] in J\ndata y[N]\ny ~ Normal(a[g] + b * a["$\\x{%"], sd=1)  # `<b>` \\end\n'
    model = virdsl.parse(text + "a[J] ~ Normal(0, sd=1)\nb ~ Normal(0, sd=1)")
    latex = model.explain("b", format="latex", why=True)
    assert r"\$\textbackslash{}x\{\%" in latex
    assert r"\# '\textless{}b\textgreater{}' \textbackslash{}end" in latex
    assert "# `<b>` \\end ``" in model.explain("b", format="markdown", why=True)
    assert LatexPrinter(Spelling(["b", "b_1"], ["b"]))(tree.Symbol("b_1")) == r"{\text{b\_1}}"


def test_a_notebook_sees_mathematics():
    explanation = PROBIT.explain()
    assert explanation._repr_markdown_() == PROBIT.explain(format="markdown")
    assert "$$\nQ = X^\\top X + \\lambda I\n$$" in explanation._repr_markdown_()
    assert pickle.loads(pickle.dumps(explanation)) == explanation
    assert (
        r"b_{p} &\sim \operatorname{Normal}\left(\text{mean} = 0, \text{prec} = \lambda\right)"
        in PROBIT._repr_markdown_()
    )


@pytest.mark.parametrize(
    ("name", "message"), [("lamda", "Did you mean `lambda`"), ("X", "`X` is data"), (3, "no variable")]
)
def test_a_name_without_a_conditional(name, message):
    for ask in (PROBIT.explain, PROBIT.conditional):
        with pytest.raises(virdsl.VirError, match=message):
            ask(name)


def test_an_unknown_format():
    with pytest.raises(virdsl.VirError, match="text, latex, markdown, json"):
        PROBIT.explain(format="html")


def test_generated_functions_have_their_conditionals_as_docstrings():
    source = PROBIT.generate()
    assert '"""λ | rest ~ Gamma(shape = a + P/2, rate = c + ‖b‖²/2)"""' in source
    assert "    Q = XᵀX + λI\n" in source


def test_a_common_factor_cancels_and_ascii_keeps_the_letters_of_a_product_apart(monkeypatch):
    text = virdsl.load("lm_hs").explain("alpha")
    assert "mean = (Σ_n y[n] − Σ_n Z[n]ᵀβ)/N, prec = Nτ" in text
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    assert "prec = N tau" in str(text)


def test_a_curve_with_a_lone_element_among_its_predictors_is_explained():
    model = virdsl.parse(
        "data x[N]\ndata y[N]\ny ~ Normal(a - b * g ^ x, prec=tau)\na ~ Normal(0, sd=9)\nb ~ Normal(0, sd=9)\n"
        "g ~ Uniform(0.5, 1)\ntau ~ Gamma(1, rate=1)"
    )
    assert all("q(τ) = Gamma" in model.explain(method=method) for method in ("cavi", "svi"))
