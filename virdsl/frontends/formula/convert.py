"""The steps from a formula and its table to a model."""

from __future__ import annotations

from typing import Any

from virdsl.data.tables.cells import is_word
from virdsl.data.tables.wording import listing
from virdsl.errors import DataError, ModelError
from virdsl.frontends.formula.draft import Draft
from virdsl.frontends.formula.families import FAMILIES, INVERSE_LINKS, choose, family_and_link
from virdsl.frontends.formula.predictor import PRIORS, Predictor, Scale
from virdsl.frontends.formula.response import Response, quantity, read_response, recording
from virdsl.frontends.formula.table import Columns
from virdsl.frontends.formula.terms import Terms, checked, read_terms
from virdsl.language.graph.build import build_graph
from virdsl.language.terms.notation import Column, Constant, Operation, Rest, columns_in, parse_formula, parts_of, spelt
from virdsl.model import Model

_TERMS_IN_A_LINE = 6


def from_formula(
    formula: str, data: Any, family: str = "gaussian", link: str | None = None, prior: str | None = None
) -> Model:
    """Write a regression model from a formula such as `y ~ x + (1 | g)`.

    The model fits the same table, and its `str` is .vir text. `prior` may be `ridge`, `lasso` or `horseshoe`.
    """
    if not isinstance(formula, str):
        raise ModelError(f'from_formula takes text such as "y ~ x + (1 | g)", not {type(formula).__name__}.')
    family, link = family_and_link(family, link)
    prior = choose("prior", "normal" if prior is None else prior, PRIORS)
    whole = parse_formula(formula)
    if not isinstance(whole, Operation) or whole.operator != "~":
        raise ModelError("The formula has no `~`.", suggestion="Put the response before it, as in y ~ x.")
    (left, right), columns = whole.operands, Columns(data)
    response, named = read_response(left), {name: columns.find(name).name for name in columns_in(whole)}
    others = [name for name in columns.names if name not in map(named.get, columns_in(left))]
    idle = list(filter(columns.says_nothing, others)) if Rest() in parts_of(right) else None
    spellings = {column: name for name, column in named.items()}
    rest = [] if idle is None else [spellings.get(name, name) for name in others if name not in idle]
    terms = read_terms(right, rest)
    _check(response, terms, family, prior)
    labels = columns.labels(response.value.name) if isinstance(response.value, Column) else []
    _check_values(response, family, labels)
    if family == "binomial" and response.trials is None:
        family = "bernoulli"

    draft = Draft(columns_in(left, *terms.vectors), columns.cells)
    draft.heading += [
        spelt(whole),
        f"The {family} family with the {link} link{f', and a {prior} prior' * (prior != 'normal')}.",
    ]
    draft.heading += [f"`.` leaves out {listing(idle)}: row names, empty, or always one word."] if idle else []
    _write(draft, response, terms, family, link, prior, columns)
    return Model(build_graph(draft.text(), "formula.vir"))


def _check(response: Response, terms: Terms, family: str, prior: str) -> None:
    checked(response.value)
    for addition in (response.trials, response.weights, response.censored, response.event):
        if addition is not None and not isinstance(addition, Constant):
            checked(addition)
    if any((response.value,) == term for term in terms.fixed):
        raise ModelError(
            f"{spelt(response.value)} is on both sides of the formula.", suggestion="Remove it on the right."
        )
    if response.trials is not None and family != "binomial":
        raise ModelError(
            f"The {family} family has no trials.", suggestion='Give family="binomial" (--family binomial).'
        )
    if (response.censored or response.event) and not FAMILIES[family].continuous:
        raise ModelError(
            f"The {family} family cannot be censored.", suggestion="Choose a continuous one, such as weibull."
        )
    if family == "ordinal" and not terms.intercept:
        raise ModelError("An ordinal model's cut points are its intercepts.", suggestion="Remove the `0 +` or `- 1`.")
    if prior != "normal" and not terms.fixed:
        raise ModelError(f"The formula has no coefficients for a {prior} prior to shrink.")
    if not (terms.intercept or terms.fixed or terms.effects):
        raise ModelError("With no intercept, the formula needs a coefficient or a group effect.")


def _check_values(response: Response, family: str, labels: list[str]) -> None:
    """The mistakes of a wrong family. The binder finds the rest."""
    y, words = spelt(response.value), bool(labels) and all(map(is_word, labels))
    if words and family not in ("bernoulli", "binomial", "ordinal", "categorical"):
        choice = "bernoulli" if len(labels) <= 2 else "categorical or ordinal"
        raise DataError(f"{y} holds words ({listing(labels, 4)}), so it cannot be {family}. Give the family {choice}.")
    if family == "binomial" and response.trials is None and len(labels) > 2 and not any(map(is_word, labels)):
        raise DataError(
            f"{y} is not binary, so the binomial family needs counts and their trials, as in successes | trials(n) "
            "or cbind(successes, failures)."
        )


def _write(draft: Draft, response: Response, terms: Terms, name: str, link: str, prior: str, columns: Columns) -> None:
    family, labelled = FAMILIES[name], name in ("ordinal", "categorical")
    y, levels = draft.labels(response.value, "K") if labelled else (draft.vector(response.value), "")
    names = {each: draft.name(each) for each in family.priors} | {"y": y, "mu": draft.name(family.centre)}
    if response.trials is not None:
        names["n"] = quantity(draft, response.trials, "trials")
    arguments, measured = recording(draft, response, columns), family.measured.format(y=y)
    if link == "identity":
        scale = Scale(f"mean({measured})", f"sd({measured})", names["sigma"])
    else:
        scale = Scale(f"log(mean({y}))" if link == "log" else "0")
    draft.blocks.append(lines := list[str]())
    predictor = Predictor(draft, scale, columns)
    if name == "categorical":
        first = columns.labels(response.value.name)[:1] if isinstance(response.value, Column) else []
        predictor.classes = levels
        predictor.baseline = f'"{first[0]}"' if first and first[0].isprintable() and '"' not in first[0] else "1"
    predictor.write(terms, prior, own_intercept=name != "ordinal")
    own = [f"{names[each]} ~ {text.format(y=y)}" for each, text in family.priors.items()]
    draft.report += [names[each] for each in family.priors]
    if name == "ordinal":
        cut, cuts = draft.name("cut"), draft.const("C", f"{levels} - 1")
        names |= {
            "Link": "Probit" if link == "probit" else "Logistic",
            "cut": draft.name("alpha") if predictor.shift else cut,
        }
        own.append(f"{names['cut']}[{cuts}] ~ Ordered(Normal(0, sd={draft.const('scale_cut', 5)}))")
        own += [f"{cut} = {names['cut']} + {predictor.shift}"] if predictor.shift else []
        draft.report.append(cut)

    parts = predictor.parts or ["0"]
    runs = (" + ".join(parts[k : k + _TERMS_IN_A_LINE]) for k in range(0, len(parts), _TERMS_IN_A_LINE))
    total = " +\n    ".join(runs)
    if inverse := {"ordinal": "", "categorical": "softmax"}.get(name, INVERSE_LINKS[link]):
        eta = draft.name("eta")
        lines += [f"{eta} = {total}", f"{names['mu']} = {inverse}({eta})"]
    else:
        lines.append(f"{names['mu']} = {total}")
    distribution = family.distribution.format(**names).removesuffix(")")
    lines += [f"{y} ~ {', '.join([distribution, *arguments])})", *own]
