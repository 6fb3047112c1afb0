"""Names of distributions and functions from other languages, and ours for each."""

from __future__ import annotations

from collections.abc import Collection

from virdsl.errors import ModelError
from virdsl.language.syntax import tree
from virdsl.language.syntax.problems import nearest

# Our spelling, with the arguments in the other language's order and meaning.
_TRANSLATIONS = {
    "dnorm": "Normal({}, prec={})",
    "dlnorm": "LogNormal({}, prec={})",
    "dgamma": "Gamma({}, rate={})",
    "dexp": "Exponential(rate={})",
    "dbeta": "Beta({}, {})",
    "dunif": "Uniform({}, {})",
    "dbern": "Bernoulli({})",
    "dbin": "Binomial({1}, {0})",
    "dpois": "Poisson({})",
    "dcat": "Categorical({})",
    "dmulti": "Multinomial({1}, {0})",
    "ddirch": "Dirichlet({})",
    "dmnorm": "MvNormal({}, prec={})",
    "dwish": "Wishart({1}, rate={0})",
    "dweib": "Weibull({}, rate={})",
    "dt": "StudentT({2}, {0}, scale=1 / sqrt({1}))",
    "normal": "Normal({}, sd={})",
    "multi_normal": "MvNormal({}, cov={})",
    "bernoulli_logit": "Bernoulli(expit({}))",
    "binomial_logit": "Binomial({}, expit({}))",
    "poisson_log": "Poisson(exp({}))",
    "neg_binomial_2": "NegBinomial(mean={}, size={})",
}
_OTHER_NAMES = {
    "Normal": "n gaussian norm std_normal truncatednormal",
    "MvNormal": "mvn multivariatenormal",
    "StudentT": "t student",
    "Uniform": "u unif",
    "Gamma": "ga",
    "InvGamma": "ig inversegamma",
    "Exponential": "exp",
    "Laplace": "ddexp double_exponential",
    "NegBinomial": "nb dnegbin negativebinomial",
    "InvWishart": "iw inversewishart",
    "Dirichlet": "dir",
    "Flat": "dflat",
}
_FUNCTIONS = {
    "expit(x)": "inv_logit ilogit invlogit logistic sigmoid plogis",
    "Phi(x)": "phi pnorm",
    "transpose(M)": "t",
    "inv(M)": "inverse solve",
    "a @ b": "inprod dot dot_product matmul",
    "a ** b": "pow power",
    "x ** 2": "square",
    "log(x)": "ln",
    "where(condition, a, b)": "ifelse if_else if",
    "sd(x)": "std",
    "sd(x) ** 2": "var",
    "eye(K)": "identity",
    "x >= 0": "step",
    "a == b": "equals",
    "bspline(x, K)": "bs",
}


def unknown_distribution(call: tree.Call, usages: dict[str, str]) -> ModelError:
    name = call.function.text
    cause = f"There is no distribution `{name}`."
    template = _TRANSLATIONS.get(name, "")
    if template and template.count("{") == len(call.arguments) and not any(each.keyword for each in call.arguments):
        ours = template.format(*(argument.value.place.text for argument in call.arguments))
        return call.function.place.error(cause, f"Write `{ours}`.")
    listed = (ours for ours, others in _OTHER_NAMES.items() if name.lower() in others.split())
    meant = template.partition("(")[0] or next(listed, None) or nearest(name, usages)
    if meant in usages:
        return call.function.place.error(cause, usages[meant])
    return call.function.place.error(cause, f"The distributions are {', '.join(sorted(usages))}.")


def unknown_function(name: tree.Name, functions: Collection[str]) -> ModelError:
    listed = (ours for ours, others in _FUNCTIONS.items() if name.text in others.split())
    meant = next(listed, None) or nearest(name.text, functions)
    advice = f"Write `{meant}`." if meant else f"The functions are {', '.join(functions)}."
    return name.place.error(f"There is no function `{name.text}`.", advice)
