"""Notes on the notation, for those signs that an explanation uses."""

from __future__ import annotations

from virdsl.compiler.explain.display.document import Formula, Line, nodes_in, prose
from virdsl.compiler.explain.display.tree import (
    BATCH,
    ONES,
    Apply,
    Element,
    Fraction,
    Law,
    Number,
    Over,
    Power,
    Symbol,
    Words,
    apply,
    plus,
    times,
)
from virdsl.compiler.explain.formulas.notation import Notation
from virdsl.compiler.explain.laws import Laws

_TAIL = "is the log probability above x if upper is 1, and else below it, under"
_FUNCTIONS = {
    "clip": "clip(i, first, last) is the nearest number to i from first to last.",
    "count_window": "count_window(x, k) is value k of the fixed set of 64 that holds x: 0 to 63, if x is among them.",
    "entropy": "entropy(x) is the entropy of the variational factor of x.",
    "log_bessel_k": "log_bessel_k(p, x) is the log of the modified Bessel function of the second kind.",
    "log_diff_exp": "log_diff_exp(a, b) is log(exp(a) - exp(b)).",
    "log_rising": "log_rising(x, k) is log Γ(x + k) − log Γ(x).",
    "log_multigamma": "log_multigamma(a, d) is the log of the multivariate gamma function.",
    "log_polya_gamma": "log_polya_gamma(x, shape) is the log density of PolyaGamma(shape, 0).",
    "log_beta_tail": f"log_beta_tail(x, a, b, upper) {_TAIL} Beta(a, b).",
    "log_gamma_tail": f"log_gamma_tail(x, shape, upper) {_TAIL} Gamma(shape, rate=1).",
    "log_gig_tail": f"log_gig_tail(x, p, a, b, upper) {_TAIL} GIG(p, a, b).",
    "log_inv_gaussian_tail": f"log_inv_gaussian_tail(x, mean, shape, upper) {_TAIL} InvGaussian(mean, shape).",
    "log_t_tail": f"log_t_tail(x, df, upper) {_TAIL} a standard t distribution.",
}


def legend_for(lines: list[Line], notation: Notation) -> list[Line]:
    nodes = list(nodes_in(lines))
    signs = {node.function for node in nodes if isinstance(node, Apply)}
    families = {node.family for node in nodes if isinstance(node, Law)}
    dots, notes = Words("..."), list[Line]()
    if row := next((node for node in nodes if isinstance(node, Element) and _is_row(node, notation)), None):
        notes.append(prose("Vectors are columns, and ", row, " is a row of ", row.base, " as a vector."))
    if "E" in signs or ("probability" in signs and "if" not in signs):
        notes.append(prose("Means, variances and probabilities are under the current variational factors."))
    if "indicator" in signs:
        notes.append(prose(apply("indicator", dots), " is 1 if the condition holds, and else 0."))
    if any(isinstance(node, Over) and node.kind == "count" for node in nodes):
        notes.append(prose("# counts the members of a set."))
    if "hadamard" in signs:
        notes.append(prose(apply("hadamard_sign"), " multiplies element by element."))
    arrays = [node for node in nodes if isinstance(node, Apply) and node.function in ("diag", "hadamard")]
    if any(isinstance(argument, Fraction | Power) for node in arrays for argument in node.arguments):
        notes.append(prose("Functions, powers and reciprocals of a vector act on each element."))
    if ONES in nodes:
        notes.append(prose(ONES, " is a vector of ones."))
    if any(isinstance(node, Symbol) and node.name.startswith("observed(") for node in nodes):
        notes.append(
            prose("observed(...) is 1 for a cell that is present and 0 for a missing one, whose term drops out.")
        )
    if "GIG" in families:
        x, p, a, b = map(Words, "xpab")
        exponent = apply("negative", Fraction(plus([times(a, x), Fraction(b, x)]), Number(2)))
        density = times(Power(x, plus([p, apply("negative", Number(1))])), apply("exp", exponent))
        notes.append(prose("GIG(p, a, b) has a density proportional to ", density, "."))
    return notes + [prose(note) for name, note in _FUNCTIONS.items() if name in signs]


def _is_row(node: Element, notation: Notation) -> bool:
    is_matrix = isinstance(node.base, Symbol) and len(notation.ranges.get(node.base.name, ())) == 2
    return is_matrix and len(node.positions) == 1 and isinstance(node.positions[0], Symbol)


def batch_lines(laws: Laws, only_for: list[Line] | None = None) -> list[Line]:
    """How SVI treats a sum over rows. With `only_for`, just the rule, and only if those lines use it."""
    rows = laws.plan.joint.rows
    if only_for is not None and not any(isinstance(n, Apply) and n.function == "blend" for n in nodes_in(only_for)):
        return []
    if rows is None:
        return [prose("No term is a sum over rows, so each step is a whole CAVI sweep.")]
    s, step = (Symbol(laws.notation.invent(*key)) for key in (("row sum", "s", "t", "S"), ("step", "ρ", "ε")))
    average = apply("blend", s)
    scale = Fraction(laws.writer.write(rows.length, {}), apply("abs", BATCH))
    kept = times(plus([Number(1), apply("negative", step)]), average)
    rule = Formula(apply("becomes", average, plus([kept, times(step, scale, s)])))
    if only_for is not None:
        return [prose(rule.node, " for a sum ", s, " over the batch ", BATCH, ", with step size ", step, ".")]
    return [
        prose("Each step takes a batch ", BATCH, " of rows, and first updates the variables that are local to them."),
        prose("A sum ", s, " over the batch is scaled up to all the rows, and blended with step size ", step, ":"),
        rule,
        prose("Terms without rows are taken whole."),
    ]
