"""The distributions of BUGS, as .vir spells them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from virdsl.frontends.bugs.functions import TWO, reciprocal, root
from virdsl.frontends.bugs.tree import ONE, Call, Number, call, refusal
from virdsl.language.syntax.problems import nearest


@dataclass(frozen=True)
class Spelling:
    """`ranks` are the dimensions of each argument, and `rank` those of one draw, which is as long as `sized_by`."""

    ranks: tuple[int, ...]
    write: Callable[..., Call]
    rank: int = 0
    sized_by: tuple[int, ...] = (0, 1)


# These have no counterpart, and a later step writes them out.
CAR, INTERVAL, MULTIVARIATE_T = "car.normal", "dinterval", "dmt"

_SPELLINGS = {
    "dbern": Spelling((0,), lambda p: call("Bernoulli", p)),
    "dbeta": Spelling((0, 0), lambda a, b: call("Beta", a, b)),
    "dbetabin": Spelling((0, 0, 0), lambda a, b, n: call("BetaBinomial", n, a, b)),
    "dbin": Spelling((0, 0), lambda p, n: call("Bernoulli", p) if n == ONE else call("Binomial", n, p)),
    "dcat": Spelling((1,), lambda p: call("Categorical", p)),
    "dchisqr": Spelling((0,), lambda k: call("Gamma", call("/", k, TWO), rate=Number(0.5))),
    "ddexp": Spelling((0, 0), lambda mu, tau: call("Laplace", mu, scale=reciprocal(tau))),
    "ddirch": Spelling((1,), lambda alpha: call("Dirichlet", alpha), 1),
    "dexp": Spelling((0,), lambda rate: call("Exponential", rate=rate)),
    "df": Spelling((0, 0), lambda n, m: call("F", n, m)),
    "dflat": Spelling((), lambda: call("Flat")),
    "dgamma": Spelling((0, 0), lambda shape, rate: call("Gamma", shape, rate=rate)),
    "dgen.gamma": Spelling((0, 0, 0), lambda r, rate, b: call("GenGamma", r, rate=rate, power=b)),
    "dlnorm": Spelling((0, 0), lambda mu, tau: call("LogNormal", mu, prec=tau)),
    "dlogis": Spelling((0, 0), lambda mu, tau: call("Logistic", mu, scale=reciprocal(tau))),
    "dmnorm": Spelling((1, 2), lambda mu, omega: call("MvNormal", mu, prec=omega), 1),
    "dmnorm.vcov": Spelling((1, 2), lambda mu, sigma: call("MvNormal", mu, cov=sigma), 1),
    "dmulti": Spelling((1, 0), lambda p, n: call("Multinomial", n, p), 1),
    "dnegbin": Spelling(
        (0, 0), lambda p, r: call("NegBinomial", mean=call("/", call("*", r, call("-", ONE, p)), p), size=r)
    ),
    "dnorm": Spelling((0, 0), lambda mu, tau: call("Normal", mu, prec=tau)),
    "dordered.logit": Spelling((0, 1), lambda mu, cut: call("OrderedLogistic", mu, cut)),
    "dordered.probit": Spelling((0, 1), lambda mu, cut: call("OrderedProbit", mu, cut)),
    "dpar": Spelling((0, 0), lambda alpha, c: call("Pareto", alpha, scale=c)),
    "dpois": Spelling((0,), lambda rate: call("Poisson", rate)),
    "dt": Spelling((0, 0, 0), lambda mu, tau, k: call("StudentT", k, mu, scale=reciprocal(root(tau)))),
    "dunif": Spelling((0, 0), lambda a, b: call("Uniform", a, b)),
    "dweib": Spelling((0, 0), lambda shape, rate: call("Weibull", shape, rate=rate)),
    "dwish": Spelling((2, 0), lambda rate, k: call("Wishart", k, rate=rate), 2),
    CAR: Spelling((1, 1, 1, 0), partial(call, CAR), 1, sized_by=(2,)),
    INTERVAL: Spelling((0, 1), lambda t, cuts: call(INTERVAL, t, cuts)),
    MULTIVARIATE_T: Spelling((1, 2, 0), lambda mu, omega, k: call(MULTIVARIATE_T, mu, omega, k), 1),
}
_ALIASES = {"dbinom": "dbin", "dchisq": "dchisqr", "ddirich": "ddirch", "dnbinom": "dnegbin", "dweibull": "dweib"}
_ALIASES |= {"dggamma": "dgen.gamma", "gen.gamma": "dgen.gamma"}
_SPATIAL = "Of the spatial distributions, only `car.normal` has one. A proper one can be written as `dmnorm`."
_ADVICE = {
    "dround": "Use `dinterval`, with the ends of the interval that each value was rounded from.",
    "dsum": "Variables that are updated one at a time cannot keep their sum. Define one of them as the remainder.",
    **dict.fromkeys(("car.l1", "car.proper", "mv.car", "spatial.exp"), _SPATIAL),
    **dict.fromkeys(("dhyper", "dnchisqr", "dnt", "dsample"), "Write its log density out, with the zeros trick."),
    "dloglik": "Use the zeros trick: `dpois(C - logLike)`, with a constant C that keeps the mean positive.",
}


def spelling_of(law: Call) -> Spelling:
    spelling = _SPELLINGS.get(_ALIASES.get(law.name, law.name))
    if spelling is None:
        close = nearest(law.name, _SPELLINGS)
        advice = _ADVICE.get(law.name) or (close and f"Did you mean `{close}`?")
        raise refusal(law.place, f"The distribution `{law.name}` has no translation.", advice)
    require_arguments(law, len(spelling.ranks))
    return spelling


def of_one_number(law: Call) -> Call:
    """JAGS does not tell a vector of one from a number."""
    match law:
        case Call("dmnorm" | "dmt" as name):
            return replace(law, name=name.replace("dm", "d"))
        case Call("dmnorm.vcov", (mean, variance)):
            return replace(law, name="dnorm", arguments=(mean, reciprocal(variance)))
    return law


def require_arguments(given: Call, count: int) -> None:
    if len(given.arguments) != count:
        cause = f"`{given.name}` takes {count} argument{'s' * (count != 1)}, not {len(given.arguments)}."
        raise refusal(given.place, cause)
