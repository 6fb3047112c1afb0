"""Probit and logit links, and censoring, as Gaussian terms in an auxiliary variable."""

from __future__ import annotations

from functools import partial

from virdsl.compiler.augment.auxiliary import Context, auxiliary
from virdsl.compiler.augment.densities import density_of
from virdsl.compiler.augment.joint import Augmentation, Cut, Density, Statement
from virdsl.language.algebra.build import call, complement_of, is_indicator, log, split_power
from virdsl.language.algebra.expr import ONE, ZERO, Call, Expr, Ref
from virdsl.language.distributions import binomial, neg_binomial
from virdsl.language.distributions.base import Distribution, Parameter


def _polya_gamma_base(x: Expr, shape: Expr) -> Expr:
    return call("log_polya_gamma", x, shape)


POLYA_GAMMA = Distribution("PolyaGamma", (Parameter(("shape",), "positive"),), "positive", _polya_gamma_base, None)


def predictor(p: Expr, link: str) -> Expr | None:
    """The eta of `p = link(eta)`, also where p is written `1 - link(-eta)` or `1 / (1 + exp(-eta))`."""
    if isinstance(p, Call) and p.function == link:
        return p.arguments[0]
    if (other := complement_of(p)) is not None and (eta := predictor(other, link)) is not None:
        return -eta
    base, exponent = split_power(p)
    if link == "expit" and exponent == -1 and isinstance(odds := base - 1, Call) and odds.function == "exp":
        return -odds.arguments[0]
    return None


def logit_form(statement: Statement) -> tuple[Expr, Expr, Expr] | None:
    """(eta, n, log c) where the probability of y is c exp(eta)^y / (1 + exp(eta))^n."""
    y, arguments = statement.target, statement.arguments
    match statement.distribution.name:
        case "Bernoulli" | "Binomial" if (eta := predictor(arguments["p"], "expit")) is not None:
            n = arguments.get("n", ONE)
            return eta, n, binomial.log_choose(n, y)
        case "NegBinomial" if arguments["mean"].latents and not _may_be_switched_off(arguments["mean"]):
            size = arguments["size"]
            return neg_binomial.log_odds(arguments["mean"], size), y + size, neg_binomial.log_coefficient(y, size)
    return None


def _may_be_switched_off(mean: Expr) -> bool:
    """Whether a switch may make it 0, as in zero inflation. The log odds would then not be finite."""
    logged = (node.arguments[0] for node in log(mean).walk() if isinstance(node, Call) and node.function == "log")
    return any(
        (isinstance(node, Call) and node.function == "where") or (node.latents and is_indicator(node))
        for argument in logged
        for node in argument.walk()
    )


def probit(statement: Statement, context: Context) -> Augmentation | None:
    """Albert and Chib (1993)."""
    y = statement.target
    eta = predictor(statement.arguments["p"], "Phi") if statement.distribution.name == "Bernoulli" else None
    # Mean field cannot let a bound depend on another unknown, and one variable cannot stand for several rows.
    if eta is None or statement.copies != ONE or (statement.value.latents and context.variational):
        return None
    prior = auxiliary(statement, context, "z", "Normal", mean=eta, var=ONE)
    side = (2 * statement.value - 1) * statement.weight
    cut = Cut(prior.target, prior.indices, side, ZERO, prior.span, statement.weight == ONE)
    return Augmentation(prior, (density_of(prior),), f"{y.name} is 1 where it is above zero", cut)


def _logit_density(y: Ref, weight: Expr, eta: Expr, n: Expr, omega: Expr, constant: Expr) -> Expr:
    return weight * (y - n / 2) * eta - omega * eta**2 / 2 - weight * n * log(2) + weight * constant


def polya_gamma(statement: Statement, context: Context) -> Augmentation | None:
    """Polson, Scott and Windle (2013). Under mean field it is the bound of Jaakkola and Jordan (2000)."""
    if (form := logit_form(statement)) is None:
        return None
    eta, n, constant = form
    # A factor's shape cannot be random, so an unknown count multiplies a variable of shape 1: the same bound.
    shape, copies = (ONE, n) if context.variational and n.latents else (n, ONE)
    shape *= statement.copies
    prior = auxiliary(statement, context, "omega", POLYA_GAMMA, shape=shape)
    omega = prior.target
    base = Density(
        lambda copies: copies * _polya_gamma_base(omega, shape), {"copies": copies}, prior.indices, prior.span
    )
    arguments = {"eta": eta, "n": n, "omega": copies * omega, "constant": constant}
    function = partial(_logit_density, statement.target, statement.copies)
    density = Density(function, arguments, statement.indices, statement.span, statement.counted)
    purpose = f"given it, the likelihood of {statement.target.name} is Gaussian in the log odds"
    return Augmentation(prior, (base, density), purpose)


def censored_normal(statement: Statement, context: Context) -> Augmentation | None:
    """The value behind a censored normal or log-normal observation."""
    logged = statement.distribution.name == "LogNormal"
    if statement.censored == ZERO or statement.truncated or not (logged or statement.distribution.name == "Normal"):
        return None
    if statement.copies != ONE:
        return None
    y, arguments = statement.target, dict(statement.arguments)
    mean = arguments.pop("meanlog" if logged else "mean")
    prior = auxiliary(statement, context, "z", "Normal", mean=mean, **arguments)
    recorded = log(y) if logged else y
    exact = statement.weight * (1 - statement.censored)
    side = (1 - 2 * statement.left_censored) * statement.weight
    cut = Cut(prior.target, prior.indices, side, recorded, prior.span, statement.weight == ONE)
    jacobian = Density(lambda: -log(y) if logged else ZERO, {}, statement.indices, statement.span, exact)
    purpose = f"it is {'the logarithm of ' if logged else ''}{y.name} before censoring"
    return Augmentation(prior, (density_of(prior),), purpose, cut, 1 - exact, recorded, (jacobian,))
