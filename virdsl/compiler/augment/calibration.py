"""Calibration: threshold, censoring and logit terms become sites of expectation propagation.

Mean field treats each auxiliary variable as independent of the coefficients, which makes their intervals too narrow.
A site is instead the Gaussian term in the predictor that best matches the true term, given all the others.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from virdsl.compiler.augment.joint import Cut, Density, SiteModel, Statement, Unknown
from virdsl.compiler.augment.links import logit_form
from virdsl.language.algebra.build import log
from virdsl.language.algebra.expr import ONE, Expr, Moment, Ref
from virdsl.language.algebra.indexed import scatter
from virdsl.language.distributions.spread import precision


def _is_smooth(*expressions: Expr) -> bool:
    """Whether no discrete unknown switches between cases, which one Gaussian site could not follow."""
    refs = [node for expr in expressions for node in expr.walk() if isinstance(node, Ref) and node.latent]
    return all(ref.domain in ("real", "positive", "unit") for ref in refs)


def _site(statement: Statement, unknown: Unknown, kind: str, eta: Expr, **arguments: Expr) -> SiteModel | None:
    def placed(value: Expr) -> Expr:
        return scatter(statement.indices, value, statement.target.indices, unknown.indices)

    if not eta.latents or not _is_smooth(eta, *arguments.values()) or placed(ONE) != ONE:
        return None
    prec, centre = (Moment(name, unknown.name, statement.target.indices) for name in ("prec", "centre"))
    density = Density(lambda eta: -prec * (eta - centre) ** 2 / 2, {"eta": eta}, statement.indices, statement.span)
    return SiteModel(kind, placed(eta), {key: placed(value) for key, value in arguments.items()}, (density,))


def threshold_site(statement: Statement, unknown: Unknown, cuts: Sequence[Cut]) -> SiteModel | None:
    """For a normal variable that only a threshold observes."""
    if statement.distribution.name != "Normal" or statement.truncated or len(cuts) != 1 or not unknown.bounded:
        return None
    (cut,), spread = cuts, dict(statement.arguments)
    eta, prec = spread.pop("mean"), precision(spread)[0]
    site = _site(statement, unknown, "threshold", eta, noise_prec=prec)
    if site is None or cut.cut.latents or cut.side.latents:
        return None
    side, level = (scatter(cut.indices, part, cut.latent.indices, unknown.indices) for part in (cut.side, cut.cut))
    square = Moment("square", unknown.name, statement.target.indices)
    noise = Density(lambda prec: (log(prec) - prec * square) / 2, {"prec": prec}, statement.indices, statement.span)
    return replace(site, arguments=site.arguments | {"side": side, "cut": level}, densities=(*site.densities, noise))


def logit_site(statement: Statement, prior: Statement, unknown: Unknown) -> SiteModel | None:
    """For an observed count with a logit link; `prior` is the statement of the auxiliary variable it replaces."""
    if (form := logit_form(statement)) is None or statement.target.latent or form[1].latents:
        return None
    (eta, trials, constant), weight = form, statement.weight
    site = _site(prior, unknown, "logit", eta, successes=weight * statement.target, trials=weight * trials)
    rest = Density(lambda: constant, {}, statement.indices, statement.span, weight)
    return site and replace(site, densities=(*site.densities, rest))
