"""Heavy-tailed distributions as normal or inverse gamma ones with a random scale."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from virdsl.compiler.augment.auxiliary import Context, auxiliary
from virdsl.compiler.augment.densities import density_of
from virdsl.compiler.augment.joint import Augmentation, Density, Statement
from virdsl.language.algebra.build import add, call, log, terms_of
from virdsl.language.algebra.expr import ONE, ZERO, Expr, Ref
from virdsl.language.distributions import DISTRIBUTIONS, inv_gamma, normal


def _as_normal(statement: Statement, **spread: Expr) -> Density:
    arguments = {"mean": statement.arguments["loc"], **spread}
    return density_of(replace(statement, distribution=DISTRIBUTIONS["Normal"], arguments=arguments))


def _prior_densities(statement: Statement, prior: Statement, filler: str, **arguments: Expr) -> tuple[Density, ...]:
    """Where the statement does not count, the scale follows a fixed `filler`, so that it tells nothing to the rest."""
    idle = replace(prior, distribution=DISTRIBUTIONS[filler], arguments=arguments)
    return density_of(prior, statement.weight), density_of(idle, 1 - statement.weight)


def _degrees(statement: Statement) -> Expr | None:
    """The degrees of freedom, if the distribution is a t."""
    name = statement.distribution.name
    return statement.arguments["df"] if name == "StudentT" else ONE if name in ("Cauchy", "HalfCauchy") else None


def _half_t_density(x: Ref, constant: Expr, df: Expr, xi: Expr) -> Expr:
    return inv_gamma.log_density(x**2, df / 2, df * xi) + log(x) + constant


def half_t(statement: Statement, context: Context) -> Augmentation | None:
    """The square of a half-t variable is inverse gamma given a gamma variable (Wand et al. 2011)."""
    df, x = _degrees(statement), statement.target
    folded = statement.distribution.name == "HalfCauchy"
    if df is None or not x.latent or not (folded or statement.arguments["loc"] == ZERO == statement.lower):
        return None
    prior = auxiliary(statement, context, "xi", "Gamma", shape=ONE / 2, rate=statement.arguments["scale"] ** -2)
    # A truncated t gets its factor of two from the truncation.
    function = partial(_half_t_density, x, log(2) if folded else ZERO)
    density = Density(function, {"df": df, "xi": prior.target}, statement.indices, statement.span, statement.weight)
    purpose = f"given it, the square of {x.name} is inverse gamma"
    return Augmentation(prior, (density_of(prior), density), purpose)


def student_t(statement: Statement, context: Context) -> Augmentation | None:
    df = _degrees(statement)
    if df is None or "loc" not in statement.arguments or statement.copies != ONE:
        return None
    prior = auxiliary(statement, context, "w", "Gamma", shape=df / 2, rate=df / 2)
    density = _as_normal(statement, prec=prior.target / statement.arguments["scale"] ** 2)
    purpose = f"given it, {statement.target.name} is normal, with its precision multiplied by {prior.target.name}"
    return Augmentation(prior, (*_prior_densities(statement, prior, "Exponential", rate=ONE), density), purpose)


def laplace(statement: Statement, context: Context) -> Augmentation | None:
    """The asymmetric one is a Laplace of twice its scale, times a term that is linear in the residual.

    Its mixing variable is in units of the scale, which is then conjugate too (Kozumi and Kobayashi 2011).
    """
    if statement.distribution.name not in ("Laplace", "AsymmetricLaplace"):
        return None
    x, scale, quantile = statement.target, statement.arguments["scale"], statement.arguments.get("quantile")
    width, unit = (scale, ONE) if quantile is None else (2 * scale, scale)
    prior = auxiliary(statement, context, "v", "Exponential", rate=unit * width**-2 / 2)
    # A weight multiplies the residual, and leaves a power of the normalising constant over.
    weight = statement.copies
    counted = statement.counted * (ONE if weight == ONE else call(">", weight, 0))

    def given_variance(loc: Expr, var: Expr) -> Expr:
        return normal.log_density(weight * (x - loc), ZERO, var=var)

    def rest(loc: Expr, width: Expr, quantile: Expr | None = None) -> Expr:
        tilt = (
            ZERO if quantile is None else log(4 * quantile) + log(1 - quantile) + (1 - 2 * quantile) * (x - loc) / width
        )
        return (1 - weight) * log(2 * width) + add(*(weight * term for term in terms_of(tilt)))

    loc = {"loc": statement.arguments["loc"]}
    others = loc | {"width": width} | ({} if quantile is None else {"quantile": quantile})
    densities = (
        *_prior_densities(replace(statement, weight=counted), prior, "GIG", p=ONE / 2, a=ONE, b=ONE),
        Density(given_variance, loc | {"var": unit * prior.target}, statement.indices, statement.span, counted),
        Density(rest, others, statement.indices, statement.span, counted),
    )
    variance = f"variance {prior.target.name}" if (unit, weight) == (ONE, ONE) else "a variance in proportion to it"
    return Augmentation(prior, densities, f"given it, {x.name} is normal, with {variance}")
