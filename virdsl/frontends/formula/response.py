"""The left side of a formula: the response, with its trials, weights and censoring."""

from __future__ import annotations

from dataclasses import dataclass, replace

from virdsl.data.tables.wording import listing
from virdsl.errors import DataError, ModelError
from virdsl.frontends.formula.draft import Draft
from virdsl.frontends.formula.table import Columns
from virdsl.language.terms.notation import Call, Column, Constant, Expression, Operation, joined_by, spelt
from virdsl.language.terms.source import constants_in

_ADDITIONS = {"trials": "trials", "weights": "weights", "cens": "censored"}
# bambi's spellings of the same
_WRAPPERS = {"p": "trials", "prop": "trials", "proportion": "trials", "weighted": "weights", "censored": "censored"}


@dataclass(frozen=True)
class Response:
    """`event` is true where the value was seen, and `censored` where it was not."""

    value: Expression
    trials: Expression | None = None
    weights: Expression | None = None
    censored: Expression | None = None
    event: Expression | None = None


def read_response(left: Expression) -> Response:
    match left:
        case Operation("|", (inner, additions)):
            response = read_response(inner)
            for each in joined_by("+", additions):
                known = isinstance(each, Call) and each.function in _ADDITIONS and not each.keywords
                if not (known and isinstance(each, Call) and len(each.arguments) == 1):
                    raise ModelError(
                        f"{spelt(each)} cannot follow the response.",
                        suggestion="After `|` come trials(n), weights(w) and cens(c), joined by `+`.",
                    )
                response = _with(response, _ADDITIONS[each.function], each.arguments[0])
            return response
        case Call("cbind", (successes, Operation("+", (total, Operation("neg", (again,))))), ()) if again == successes:
            return Response(successes, trials=total)
        case Call("cbind", (successes, failures), ()):
            return Response(successes, trials=Operation("+", (successes, failures)))
        case Call("Surv", (time, event), ()) | Call("Surv", (time,), (("event", event),)):
            return Response(time, event=event)
        case Call("Surv", (time,), ()):
            return Response(time)
        case Call(function, (inner, addition), ()) if function in _WRAPPERS:
            return _with(read_response(inner), _WRAPPERS[function], addition)
        case Call("cbind" | "Surv"):
            raise ModelError(
                f"{spelt(left)} cannot be read.", suggestion="Write cbind(successes, failures) or Surv(time, event)."
            )
        case Operation("+", (Column(), Column(), *_)):
            raise ModelError("A formula has one response.", suggestion=f"For their sum, write I({spelt(left)}).")
    return Response(left)


def _with(response: Response, field: str, value: Expression) -> Response:
    if getattr(response, field) is not None or (field == "censored" and response.event):
        raise ModelError(f"The response is given its {field.replace('censored', 'censoring')} twice.")
    return replace(response, **{field: value})


def quantity(draft: Draft, expression: Expression, wanted: str) -> str:
    """A number, or data with one for each row."""
    found = constants_in(expression)
    return spelt(expression) if found and isinstance(found[0], float) else draft.vector(expression, wanted)


def recording(draft: Draft, response: Response, columns: Columns) -> list[str]:
    """The arguments of the response's distribution that say how it was recorded."""
    arguments = []
    if response.event:
        arguments.append(_from_event(draft, response.event, columns))
    elif response.censored:
        arguments += _from_censored(draft, response.censored, columns)
    if response.weights:
        arguments.append(f"weight={quantity(draft, response.weights, 'weight')}")
    return arguments


def _from_event(draft: Draft, event: Expression, columns: Columns) -> str:
    """As in R's survival, 1 and 2 mean censored and seen."""
    labels = set(columns.labels_of(event))
    if labels in ({"1", "2"}, {"2"}):
        event = Operation("==", (event, Constant(2.0)))
    elif len(labels) > 2:
        raise DataError(
            f"The event {spelt(event)} holds {listing(sorted(labels), 6)}, but its codes are 0 and 1, or 1 and 2. Say "
            f"which rows were seen, as in Surv(time, {spelt(event)} == 1)."
        )
    return f"right_censored={draft.vector(event, 'event')} == 0"


def _from_censored(draft: Draft, censored: Expression, columns: Columns) -> list[str]:
    """The codes are those of brms."""
    labels = set(columns.labels_of(censored))
    if labels & {"left", "right", "none"} and labels <= {"left", "right", "none"}:
        # With the levels stated, a code that these rows lack cannot pass for none in other rows.
        codes = Call("C", (censored,), (("levels", Call("c", tuple(map(Constant, sorted({*labels, "none"}))))),))
        tests = {side: Operation("==", (codes, Constant(side))) for side in ("left", "right") if side in labels}
        return [f"{side}_censored={draft.vector(test, f'is_{side}')} == 1" for side, test in tests.items()]
    if not {label.casefold() for label in labels} <= {"-1", "0", "1", "true", "false", "yes", "no"}:
        raise DataError(
            f"cens({spelt(censored)}) holds {listing(sorted(labels), 6)}, but its codes are 0 or none, 1 or right, and "
            f"-1 or left. Say which rows are censored on the right, as in cens({spelt(censored)} == 1)."
        )
    name = draft.vector(censored, "censored")
    # A bare indicator is checked against all the rows, so a code that these lack cannot pass for 0.
    return (
        [f"right_censored={name} == 1", f"left_censored={name} == -1"] if "-1" in labels else [f"right_censored={name}"]
    )
