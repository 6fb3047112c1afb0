"""Heavy-tailed distributions as normal or inverse gamma ones with a random scale."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from virdsl.compiler.augment.auxiliary import Context, auxiliary
from virdsl.compiler.augment.densities import density_of
from virdsl.compiler.augment.joint import Augmentation, Density, Statement
from virdsl.language.algebra.build import log
from virdsl.language.algebra.expr import ONE, ZERO, Expr, Ref
from virdsl.language.distributions import DISTRIBUTIONS, inv_gamma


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
    if df is None or "loc" not in statement.arguments:
        return None
    prior = auxiliary(statement, context, "w", "Gamma", shape=df / 2, rate=df / 2)
    normal = _as_normal(statement, prec=prior.target / statement.arguments["scale"] ** 2)
    purpose = f"given it, {statement.target.name} is normal, with its precision multiplied by {prior.target.name}"
    return Augmentation(prior, (*_prior_densities(statement, prior, "Exponential", rate=ONE), normal), purpose)


def laplace(statement: Statement, context: Context) -> Augmentation | None:
    if statement.distribution.name != "Laplace":
        return None
    prior = auxiliary(statement, context, "v", "Exponential", rate=statement.arguments["scale"] ** -2 / 2)
    purpose = f"given it, {statement.target.name} is normal, with variance {prior.target.name}"
    densities = _prior_densities(statement, prior, "GIG", p=ONE / 2, a=ONE, b=ONE)
    return Augmentation(prior, (*densities, _as_normal(statement, var=prior.target)), purpose)
