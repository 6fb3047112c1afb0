"""Names of distributions and functions from other languages, and ours for each. A hint never changes the model."""

from __future__ import annotations

import builtins
import math
import re
from collections.abc import Collection, Iterable

from virdsl.errors import ModelError
from virdsl.language.syntax import tree

# A call in BUGS, JAGS, Stan, R or numpy, and the same in our spelling. Several names may share the arguments.
DISTRIBUTION_CALLS = {
    "dnorm(m, p)": "Normal(m, prec=p)",
    "dlnorm(m, p)": "LogNormal(m, prec=p)",
    "dgamma gamma(a, b)": "Gamma(a, rate=b)",
    "dexp exponential(r)": "Exponential(rate=r)",
    "dbeta(a, b)": "Beta(a, b)",
    "dunif(a, b)": "Uniform(a, b)",
    "dbern(p)": "Bernoulli(p)",
    "dbin(p, n)": "Binomial(n, p)",
    "dpois(r)": "Poisson(r)",
    "dnegbin(p, n)": "NegBinomial(mean=n * (1 - p) / p, size=n)",
    "dcat(p)": "Categorical(p)",
    "dmulti(p, n)": "Multinomial(n, p)",
    "ddirch ddirich(a)": "Dirichlet(a)",
    "dmnorm multi_normal_prec(m, P)": "MvNormal(m, prec=P)",
    "dwish(R, n)": "Wishart(n, rate=R)",
    "dweib(a, r)": "Weibull(a, rate=r)",
    "dt(m, p, n)": "StudentT(n, m, scale=1 / sqrt(p))",
    "ddexp(m, r)": "Laplace(m, scale=1 / r)",
    "dchisqr chi_square(n)": "Gamma(n / 2, rate=0.5)",
    "dflat()": "Flat()",
    "std_normal()": "Normal(0, sd=1)",
    "normal(m, s)": "Normal(m, sd=s)",
    "lognormal(m, s)": "LogNormal(m, sd=s)",
    "student_t(n, m, s)": "StudentT(n, m, scale=s)",
    "double_exponential(m, s)": "Laplace(m, scale=s)",
    "inv_gamma(a, b)": "InvGamma(a, scale=b)",
    "weibull(a, s)": "Weibull(a, scale=s)",
    "multi_normal(m, S)": "MvNormal(m, cov=S)",
    "wishart(n, S)": "Wishart(n, scale=S)",
    "lkj_corr(a)": "LKJ(a)",
    "bernoulli_logit(x)": "Bernoulli(expit(x))",
    "binomial_logit(n, x)": "Binomial(n, expit(x))",
    "categorical_logit(v)": "Categorical(softmax(v))",
    "poisson_log(x)": "Poisson(exp(x))",
    "neg_binomial(a, b)": "NegBinomial(mean=a / b, size=a)",
    "neg_binomial_2(m, n)": "NegBinomial(mean=m, size=n)",
    "neg_binomial_2_log(x, n)": "NegBinomial(mean=exp(x), size=n)",
}
FUNCTION_CALLS = {
    "inv_logit ilogit invlogit logistic sigmoid plogis(x)": "expit(x)",
    "qlogis(x)": "logit(x)",
    "phi pnorm ndtr iprobit(x)": "Phi(x)",
    "inv_cloglog(x)": "icloglog(x)",
    "t(M)": "transpose(M)",
    "inverse solve(M)": "inv(M)",
    "solve(M, v)": "inv(M) @ v",
    "log_determinant(M)": "logdet(M)",
    "inprod dot dot_product matmul(u, v)": "u @ v",
    "pow power(a, b)": "a ** b",
    "square(x)": "x ** 2",
    "inv_sqrt(x)": "1 / sqrt(x)",
    "fabs(x)": "abs(x)",
    "fmin pmin minimum(a, b)": "min(a, b)",
    "fmax pmax maximum(a, b)": "max(a, b)",
    "ln(x)": "log(x)",
    "log(x, b)": "log(x) / log(b)",
    "log2(x)": "log(x) / log(2)",
    "exp2(x)": "2 ** x",
    "log1m(x)": "log1p(-x)",
    "log1p_exp softplus(x)": "log1p(exp(x))",
    "loggam gammaln(x)": "lgamma(x)",
    "logfact lfactorial(x)": "lgamma(x + 1)",
    "tan(x)": "sin(x) / cos(x)",
    "sinh(x)": "(exp(x) - exp(-x)) / 2",
    "cosh(x)": "(exp(x) + exp(-x)) / 2",
    "sign(x)": "(x > 0) - (x < 0)",
    "ifelse if_else if(c, a, b)": "where(c, a, b)",
    "variance(v)": "sd(v) ** 2",
    "identity(K)": "eye(K)",
    "step(x)": "x >= 0",
    "equals(a, b)": "a == b",
}
_OTHER_NAMES = {
    "Normal": "n gaussian norm",
    "MvNormal": "mvn multivariatenormal",
    "StudentT": "t student",
    "Uniform": "u unif",
    "Gamma": "ga",
    "InvGamma": "ig inversegamma",
    "Exponential": "exp",
    "NegBinomial": "nb negativebinomial",
    "InvWishart": "iw inversewishart",
    "Dirichlet": "dir",
    "ICAR": "car carnormal besag",
}
# Names whose nearest relative here is not quite the same.
_DIFFERENCES = {
    "std": "`sd(x)` divides by n - 1, where numpy's `std` divides by n.",
    "var": "`sd(x) ** 2` divides by n - 1, as R's `var` does and numpy's does not.",
    "bs": "`bspline(x, K)` gives K cubic B-splines that sum to 1, so unlike R's `bs` they include the intercept.",
    "sort": "For unknowns in increasing order, give them the prior `Ordered(...)`.",
    "truncatednormal": "Truncation is an argument, as in `Normal(0, sd=1, lower=0)`.",
}
# Functions and arguments of other languages that are one letter from ours. Python's own are looked up.
_NOT_SLIPS = "logm logp logb expm sqrtm prob probs logis means lmgamma gammap lgammap cosd sind meas betap diagm"
_PARAMETER = re.compile(r"\b[^\W\d]\b(?!=)")
_ONE_CALL = re.compile(r"\w+\(([^()]|\([^()]*\))*\)")


def translation(call: tree.Call, table: dict[str, str]) -> str | None:
    """The call in our spelling, with its own arguments, if the table has its name with that many."""
    for foreign, ours in table.items():
        names, _, listed = foreign.partition("(")
        parameters = _PARAMETER.findall(listed)
        by_position = len(parameters) == len(call.arguments) and not any(each.keyword for each in call.arguments)
        if call.function.text in names.split() and by_position:
            ours = ours if _ONE_CALL.fullmatch(ours) else f"({ours})"  # it may be part of a longer expression
            return _filled(ours, dict(zip(parameters, (each.value for each in call.arguments), strict=True)))
    return None


def _filled(template: str, values: dict[str, tree.Expression]) -> str:
    def written(parameter: re.Match[str]) -> str:
        text = values[parameter[0]].place.text
        alone = re.search(r"(\w\(|\w=|, )$", template[: parameter.start()]) and template[parameter.end()] in ",)"
        return text if alone or re.fullmatch(r"[\w.]+(\[[^\[\]]*\]|\([^()]*\))?", text) else f"({text})"

    return _PARAMETER.sub(written, template)


def slip_for(word: str, known: Iterable[str]) -> str | None:
    """The known name that `word` mistypes, unless `word` means something else in another language."""
    plain, by_plain = word.lower().replace("_", ""), {name.lower().replace("_", ""): name for name in known}
    if plain in by_plain or _is_foreign(word.lower()):
        return by_plain.get(plain)
    return next((name for other, name in by_plain.items() if _one_key_apart(plain, other)), None)


def _is_foreign(word: str) -> bool:
    import numpy as np
    from scipy import special, stats

    return word in _NOT_SLIPS.split() or any(word in dir(each) for each in (builtins, math, np, special, stats))


def _one_key_apart(typed: str, name: str) -> bool:
    """A different first letter or digit makes another name, as in `asin`, and so does any change to a short one."""
    if typed[:1] != name[:1] or any(character.isdigit() for character in set(typed) ^ set(name)):
        return False
    same = next((k for k, (a, b) in enumerate(zip(typed, name, strict=False)) if a != b), min(len(typed), len(name)))
    a, b = typed[same:], name[same:]
    transposed = a[:2] == b[1::-1] and a[2:] == b[2:]
    return transposed or (len(name) > 3 and (a[1:] == b[1:] or a[1:] == b or a == b[1:]))


def unknown_distribution(call: tree.Call, usages: dict[str, str]) -> ModelError:
    name = call.function.text
    same = {other: ours for ours, others in _OTHER_NAMES.items() for other in others.split()}
    for foreign, ours in DISTRIBUTION_CALLS.items():  # those that are one of ours with no function of an argument
        if ours.count("(") == 1 and " / 2" not in ours:
            same |= dict.fromkeys(foreign.partition("(")[0].split(), ours.partition("(")[0])
    if written := translation(call, DISTRIBUTION_CALLS):
        advice = f"Write `{written}`."
    elif meant := same.get(name.lower()) or slip_for(name, usages):
        advice = usages[meant]
    else:
        advice = _DIFFERENCES.get(name.lower(), f"The distributions are {', '.join(sorted(usages))}.")
    return call.function.place.error(f"There is no distribution `{name}`.", advice)


def unknown_function(call: tree.Call | tree.Reduction, functions: Collection[str]) -> ModelError:
    name = call.function.text
    if isinstance(call, tree.Call) and (written := translation(call, FUNCTION_CALLS)):
        advice = f"Write `{written}`."
    elif meant := slip_for(name, functions):
        advice = f"Did you mean `{meant}`?"
    else:
        advice = _DIFFERENCES.get(name, f"The functions are {', '.join(functions)}.")
    return call.function.place.error(f"There is no function `{name}`.", advice)
