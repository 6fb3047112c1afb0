"""Each family's distribution, its links and the priors of its own parameters."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from virdsl.data.tables.wording import did_you_mean, quote
from virdsl.errors import ModelError

INVERSE_LINKS = {"identity": "", "log": "exp", "logit": "expit", "probit": "Phi", "cloglog": "icloglog"}
_BINARY = ("logit", "probit", "cloglog")
_VAGUE_SHAPE = "LogNormal(2, sd=3)"


@dataclass(frozen=True)
class Family:
    """In the texts, `{y}` is the response, `{mu}` the inverse link of the predictor, and `{n}` the trials.

    The first of `links` is the default, and `centre` is the name that `{mu}` gets. `measured` is the response on the
    predictor's scale, if the identity link gives that units.
    """

    distribution: str
    links: tuple[str, ...]
    priors: dict[str, str] = field(default_factory=dict)
    centre: str = "mu"
    measured: str = "{y}"
    continuous: bool = True


_NOISE = {"sigma": "HalfCauchy(scale=sd({y}))"}
FAMILIES = {
    "gaussian": Family("Normal({mu}, sd={sigma})", ("identity", "log"), _NOISE),
    "student": Family(
        "StudentT({nu}, {mu}, scale={sigma})", ("identity", "log"), _NOISE | {"nu": "Gamma(2, rate=0.1)"}
    ),
    "bernoulli": Family("Bernoulli({mu})", _BINARY, continuous=False),
    "binomial": Family("Binomial({n}, {mu})", _BINARY, continuous=False),
    "poisson": Family("Poisson({mu})", ("log",), continuous=False),
    "negbinomial": Family("NegBinomial(mean={mu}, size={size})", ("log",), {"size": _VAGUE_SHAPE}, continuous=False),
    "gamma": Family("Gamma({shape}, rate={shape} / {mu})", ("log",), {"shape": _VAGUE_SHAPE}),
    "beta": Family("Beta({mu} * {phi}, (1 - {mu}) * {phi})", _BINARY, {"phi": _VAGUE_SHAPE}),
    "ordinal": Family("Ordered{Link}({mu}, {cut})", ("logit", "probit"), centre="eta", continuous=False),
    "categorical": Family("Categorical({mu})", ("logit",), continuous=False),
    "lognormal": Family(
        "LogNormal({mu}, sd={sigma})", ("identity",), {"sigma": "HalfCauchy(scale=sd(log({y})))"}, "eta", "log({y})"
    ),
    "weibull": Family("Weibull({shape}, scale={mu})", ("log",), {"shape": "LogNormal(0, sd=2)"}, "scale"),
}
_OTHER_NAMES = {"normal": "gaussian", "t": "student", "negativebinomial": "negbinomial", "cumulative": "ordinal"}


def choose(option: str, given: Any, known: list[str], whose: str = "") -> str:
    if not isinstance(given, str) or given.casefold() not in known:
        raise ModelError(
            f"There is no {option} {quote(given)}{whose}.{did_you_mean(str(given), known)}",
            suggestion=f"Choose from: {', '.join(known)}.",
        )
    return given.casefold()


def family_and_link(family: Any, link: Any) -> tuple[str, str]:
    name = choose("family", _OTHER_NAMES.get(str(family).casefold(), family), list(FAMILIES))
    links = list(FAMILIES[name].links)
    return name, links[0] if link is None else choose("link", link, links, f" for the {name} family")
