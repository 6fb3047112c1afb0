"""The calls of the runtime's kernels, as calls of the compiled ones, whose arrays have fixed ranks."""

from __future__ import annotations

import ast
import string
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from virdsl.compiler.backends.loops.arrays import COSTLY, Array, NoLoops, in_memory, number, product_of
from virdsl.compiler.backends.loops.expressions import Special
from virdsl.compiler.backends.loops.functions import Function
from virdsl.compiler.backends.loops.writer import Writer, flat, regrouped

SPECIALS: dict[str, Special] = {}
Drawn = TypeVar("Drawn")
DRAW = 10 * COSTLY
_SCALAR_DRAWS = {
    **dict.fromkeys(("normal", "log_normal", "one_sided_normal", "truncated_normal", "gamma", "inv_gamma"), "draws"),
    **dict.fromkeys(("beta", "bernoulli", "log_past"), "draws"),
    **dict.fromkeys(("gig", "gig_half", "truncated_gig", "polya_gamma"), "mixing"),
}
# A missing cell's own distribution, in terms of its arguments. Those that can be truncated name both bounds.
_PRIORS = {
    "Normal": "draws.truncated_normal(w, {mean}, {prec}, {lower}, {upper})",
    "HalfNormal": "draws.truncated_normal(w, 0.0, {prec}, fn.larger({lower}, 0.0), {upper})",
    "LogNormal": "draws.log_normal(w, {meanlog}, {prec})",
    "Gamma": "mixing.truncated_gig(w, {shape}, 2 * {rate}, 0.0, {lower}, {upper})",
    "Exponential": "mixing.truncated_gig(w, 1.0, 2 * {rate}, 0.0, {lower}, {upper})",
    "InvGamma": "mixing.truncated_gig(w, -{shape}, 0.0, 2 * {scale}, {lower}, {upper})",
    "Uniform": "draws.uniform(w, {lower}, {upper})",
    "Logistic": "{loc} + {scale} * draws.logistic(w)",
    "StudentT": "{loc} + {scale} * draws.normal(w, 0.0, draws.gamma(w, {df} / 2, {df} / 2))",
    "Weibull": "{scale} * math.pow(draws.gamma(w, 1.0, 1.0), 1 / {shape})",
    "BetaBinomial": "draws.binomial(w, {n}, draws.beta(w, {a}, {b}))",
    "Beta": "draws.beta(w, {a}, {b})",
    "Bernoulli": "draws.binomial(w, 1.0, {p})",
    "Binomial": "draws.binomial(w, {n}, {p})",
    "Poisson": "draws.poisson(w, {rate})",
    "NegBinomial": "draws.poisson(w, {mean} * draws.gamma(w, {size}, {size}))",
}


def takes(*functions: str) -> Callable[[Special], Special]:
    def register(special: Special) -> Special:
        SPECIALS.update(dict.fromkeys(functions, special))
        return special

    return register


def arguments(own: Function, node: ast.Call) -> tuple[list[Array], tuple[str, ...]]:
    """Those of a draw: its parameters, and its size."""
    _, *given = node.args
    size = own.shape(given.pop()) if isinstance(given[-1], ast.Tuple) else ()
    return list(map(own.array, given)), size


def keywords(node: ast.Call) -> dict[str, ast.expr]:
    return {str(each.arg): each.value for each in node.keywords}


@takes(*(f"draw_{family}" for family in _SCALAR_DRAWS))
def _scalar_draw(own: Function, node: ast.Call, name: str) -> Array:
    family, (parameters, size) = ast.unparse(node.func).removeprefix("draw_"), arguments(own, node)
    slots = ", ".join(f"{{{place}}}" for place in range(len(parameters)))
    return own.out.elementwise(f"{_SCALAR_DRAWS[family]}.{family}(w, {slots})", parameters, DRAW, size)


@takes("draw_from_prior")
def _prior_draw(own: Function, node: ast.Call, name: str) -> Array:
    family, size, out = ast.literal_eval(node.args[1]), own.shape(node.args[2]), own.out
    given = {key: own.array(value) for key, value in keywords(node).items()}
    if family == "Categorical":
        return _categorical(out, out.elementwise("fn.log({0})", [given["p"]], 3 * COSTLY), size, name)
    if family in ("OrderedLogistic", "OrderedProbit"):
        noise = "draws.logistic(w)" if family == "OrderedLogistic" else "draws.normal(w, 0.0, 1.0)"
        latent = out.elementwise(f"{{0}} + {noise}", [given["eta"]], DRAW, size)
        latent = out.kept(latent, "latent").viewed((*size, None), lambda i: i[:-1])
        above, axes = out.elementwise("1.0 * ({0} > {1})", [latent, given["cut"]]), string.ascii_lowercase[: len(size)]
        return out.elementwise("1 + {0}", [out.contract([(above, axes + "z")], axes, name)])
    if family not in _PRIORS or ("lower" in given and "{lower}" not in _PRIORS[family]):
        raise NoLoops(f"a draw from a {'truncated ' * (family in _PRIORS)}{family} distribution")
    texts = {"lower": "-math.inf", "upper": "math.inf"} | {key: f"{{{place}}}" for place, key in enumerate(given)}
    texts |= {key: f"(1 / {texts[other]})" for key, other in (("prec", "var"), ("rate", "scale")) if other in texts}
    if family == "Weibull" and "scale" not in given:
        texts["scale"] = f"math.pow({texts['rate']}, -1 / {texts['shape']})"
    texts |= {"prec": f"(1 / ({texts['sd']} * abs({texts['sd']})))"} if "sd" in texts else {}
    return out.elementwise(_PRIORS[family].format(**texts), list(given.values()), DRAW, size)


def _categorical(out: Writer, logits: Array, size: tuple[str, ...], name: str) -> Array:
    if not size:
        return number(f"draws.categorical(w, {out.whole(logits, 'logits').stored})", DRAW)
    count = str(logits.shape[-1])
    columns = out.own(out.ready_for(logits, (*size, count)).spread((*size, count)).moved(-1, 0), "logits")
    drawn = out.scratch(name, size)
    out.line(f"draws.categorical_columns(w, {regrouped(columns, count, product_of(size))}, {flat(drawn)})")
    return drawn


@takes("draw_categorical")
def _categorical_draw(own: Function, node: ast.Call, name: str) -> Array:
    (logits,), size = arguments(own, node)
    return _categorical(own.out, logits, size, name)


def _each_event(
    out: Writer, call: str, event: Array, size: tuple[str, ...], rank: int, name: str, *others: Array
) -> Array:
    """`call` takes one vector or matrix as {0}, writes its result in {1}, and then takes a number from each other."""
    given, result, batch = out.whole(event, "given", size), out.scratch(name, size), size[: len(size) - rank]
    with out.loops(batch) as i:
        places = [f"{each.stored}[{', '.join(i)}]" if batch else each.stored for each in (given, result)]
        out.line(call.format(*places, *(each.spread(batch).at(i) for each in others)))
    return result


@takes("draw_log_dirichlet", "draw_log_stick_breaking")
def _simplex_draw(own: Function, node: ast.Call, name: str) -> Array:
    (alpha,), size = arguments(own, node)
    call = f"draws.{ast.unparse(node.func).removeprefix('draw_')}(w, {{0}}, {{1}})"
    return _each_event(own.out, call, alpha, size, 1, name)


@takes("draw_wishart", "draw_inv_wishart")
def _wishart_draw(own: Function, node: ast.Call, name: str) -> Array:
    (df, matrix), size = arguments(own, node)
    call = f"gaussian.wishart(w, {{2}}, {{0}}, {'inv' in ast.unparse(node.func)}, {{1}})"
    return _each_event(own.out, call, matrix, size, 2, name, df)


@takes("positive_inverse")
def _inverse(own: Function, node: ast.Call, name: str) -> Array:
    matrix = own.array(node.args[0])
    return _each_event(own.out, "algebra.positive_inverse(w, {0}, {1})", matrix, matrix.lengths, 2, name)


@takes("log_determinant")
def _log_determinant(own: Function, node: ast.Call, name: str) -> Array:
    matrix = own.out.whole(own.array(node.args[0]), "matrix")
    each = in_memory(str(matrix.stored), matrix.lengths[:-2])
    return Array(each.shape, lambda i: f"algebra.log_determinant(w, {each.at(i)})", DRAW)


@takes("log_sum_exp")
def _log_sum_exp(own: Function, node: ast.Call, name: str) -> Array:
    out, terms = own.out, own.array(node.args[0])
    kept = terms.rank - (ast.literal_eval(node.args[1]) if node.args[1:] else 1)
    if not kept:
        return number(f"fn.log_sum_exp({flat(out.whole(terms, 'terms'))})", DRAW)
    size, count = terms.lengths[:kept], product_of(terms.lengths[kept:])
    columns = out.own(terms.transposed([*range(kept, terms.rank), *range(kept)]), "terms")
    top, total = out.scratch("top", size), out.scratch("total", size)
    out.line(f"fn.exponentiate_columns({regrouped(columns, count, product_of(size))}, {flat(top)}, {flat(total)})")
    return out.elementwise("{0} + fn.log({1})", [top, total], 3 * COSTLY)


@takes("linear_recursion")
def _recursion(own: Function, node: ast.Call, name: str) -> tuple[Array, ...]:
    out, (constants, coefficients) = own.out, map(own.value, node.args)
    axes, count, lags = constants[0].lengths, str(len(constants)), str(coefficients[0].shape[-1])
    x, a = out.scratch("series", (*axes, count)), out.scratch("coefficients", (*axes, count, lags))
    states = tuple(own.gather(x, len(axes), [number(str(k), exact=True)]) for k in range(len(constants)))
    for k, state in enumerate(states):
        out.assign(state, constants[k])
        out.assign(own.gather(a, len(axes), [number(str(k), exact=True)]), coefficients[k])
    sizes = product_of(axes[:-1]), product_of([axes[-1], count])
    out.line(f"discrete.recursion({regrouped(a, *sizes, lags)}, {regrouped(x, *sizes)})")
    return states


@takes("draw_dense")
def _dense_draw(own: Function, node: ast.Call, name: str) -> Array:
    (prec, linear), _ = arguments(own, node)
    prec, drawn = own.out.own(prec, "prec"), own.out.own(linear, name)
    own.out.line(f"gaussian.dense(w, {prec.stored}, {drawn.stored})")
    return unless_trouble(own.out, drawn)


def unless_trouble(out: Writer, drawn: Drawn) -> Drawn:
    with out.block("if w.trouble:"):
        out.line("return 0.0")
    return drawn


def blocks_of(
    out: Writer, prec: Array, vector: Array, border: Sequence[Array], banded: bool = False
) -> tuple[str, Any]:
    """The arguments of `gaussian.bordered`, and the two vectors among them."""
    *batch, width = vector.lengths
    time = [batch.pop(), str(prec.shape[-3])] if banded else []
    batch = batch if len(prec.lengths) > len(time) + 2 else []
    prec = out.whole(prec, "prec", (*batch, *time, width, width))
    x = out.own(vector, "bulk")
    texts = [regrouped(prec, product_of(batch), *(time or ["1", "1"]), width, width), flat(x)]
    if not border:
        return ", ".join([*texts, "empty(w, (0, 0)), empty(w, (0, 0)), empty(w, (0,))"]), x
    cross, own_prec, own_vector = border
    count = str(own_vector.shape[0])
    cross = out.own(out.ready_for(cross, (*x.shape, count)).spread((*x.shape, count)).moved(-1, 0), "cross")
    own_prec, v = out.own(own_prec, "border_prec"), out.own(own_vector, "border")
    texts += [regrouped(cross, count, product_of(x.lengths)), str(own_prec.stored), str(v.stored)]
    return ", ".join(texts), (x, v)


@takes("draw_batched", "draw_bordered", "draw_banded", "draw_bordered_banded")
def _bordered_draw(own: Function, node: ast.Call, name: str) -> Any:
    (prec, linear, *border), _ = arguments(own, node)
    text, drawn = blocks_of(own.out, prec, linear, border, "banded" in ast.unparse(node.func))
    own.out.line(f"gaussian.bordered(w, {text})")
    return unless_trouble(own.out, drawn)


@takes("scan_normal")
def _normal_scan(own: Function, node: ast.Call, name: str) -> Array:
    out, ((prec, linear, x), _), named = own.out, arguments(own, node), keywords(node)
    *batch, width = linear.lengths
    own_batch = batch if len(prec.lengths) > 2 else []
    texts = [regrouped(out.whole(prec, "prec", (*own_batch, width, width)), product_of(own_batch), width, width)]
    arrays = [out.whole(linear, "linear"), out.own(x, name)]
    for key, default in (("lower", "-math.inf"), ("upper", "math.inf"), ("free", "1.0")):
        arrays.append(out.whole(own.array(named[key]) if key in named else number(default), key, linear.shape))
    texts += [regrouped(each, product_of(batch), width) for each in arrays]
    out.line(f"gaussian.scan(w, {', '.join(texts)})")
    return arrays[1]


@takes("only_known")
def _only_known(own: Function, node: ast.Call, name: str) -> Array:
    logits, free, places = map(own.array, node.args)
    count = str(logits.shape[-1])
    free, places = (each.viewed((*each.shape, None), lambda i: i[:-1]) for each in (free, places))
    counter = Array((count,), lambda i: i[0])
    fixed = own.out.elementwise(f"choose(fn.clip({{0}}, 0, {count} - 1) == {{1}}, 0.0, -1e200)", [places, counter])
    return own.choice(free, logits, fixed)


@takes("draw_chain")
def _chain_draw(own: Function, node: ast.Call, name: str) -> Array:
    out, ((logits, links), _), named = own.out, arguments(own, node), keywords(node)
    axis, (*size, count) = ast.literal_eval(named["axis"]), logits.lengths
    links = links.spread((None,) * (len(size) + 2 - links.rank) + links.shape)
    time, last = size.pop(axis), len(size)
    logits, links = out.whole(logits.moved(axis, last), "logits"), links.moved(axis, last)
    own_size = size if any(links.shape[:last]) else [None] * last
    links = out.whole(links, "links", (*own_size, time, count, count))
    paths, chains = out.scratch(name, (*size, time)), product_of(size)
    given = (
        regrouped(logits, chains, time, count),
        regrouped(links, product_of(links.lengths[:last]), time, count, count),
    )
    out.line(f"discrete.chain(w, {', '.join(given)}, {own.length(named['first'])}, {regrouped(paths, chains, time)})")
    return unless_trouble(out, paths.moved(last, axis))
