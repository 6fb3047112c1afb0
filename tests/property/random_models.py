"""Compose small random models from the grammar, each with data drawn from its own priors.

A scope maps each loop variable to its axis. A variable is reused only once it is complete, so there are no cycles.
"""

import random
import warnings
from dataclasses import dataclass

import numpy as np

import virdsl

LOOPS = {"N": "n", "J": "j", "P": "p", "K": "k", "L": "l", "M": "m"}
LABELS = {"g": ("N", "J"), "h": ("N", "J"), "c": ("N", "L"), "s": ("J", "L")}  # name: its axis, and its values' axis
SPREADS = ["sd={positive}", "var={positive}", "prec={positive}"]
# Each field is an expression of that kind. The conjugate forms come up most often.
LAWS = {
    "real": [
        *[f"Normal({{real}}, {spread})" for spread in SPREADS] * 5,
        *["Laplace({real}, scale={positive})", "StudentT(5, {real}, scale={positive})"] * 2,
        "StudentT(3 + {positive}, {real}, scale={positive})",
        "Cauchy({real}, scale={positive})",
        *["Logistic({real}, scale={positive})", "AsymmetricLaplace({real}, scale={positive}, quantile=0.3)"],
        "Uniform(-2, 3)",
        "Uniform(-1, {positive})",
    ],
    "positive": [
        *["Gamma(3, rate={positive})", "Gamma(4, scale={positive} / 3)", "InvGamma(4, scale={positive})"] * 3,
        *[f"LogNormal({{real}} / 2, {spread})" for spread in SPREADS],
        *[f"HalfNormal({spread})" for spread in SPREADS],
        *["Exponential(rate={positive})", "Exponential(scale={positive})", "HalfCauchy(scale={positive})"],
        *["Gamma(1 + {positive}, rate={positive})", "InvGamma(2 + {positive}, scale=2)"],
        *["InvGaussian({positive}, shape={positive})", "GIG(1.5, a={positive}, b={positive})"],
        *["Weibull(2, rate={positive})", "Weibull(1 + {positive}, scale={positive})"],
        *["Uniform(0, 3)", "Uniform(0.5, 2)", "Normal({real}, sd={positive}, lower=0)"],
        *["StudentT(4, 0, scale={positive}, lower=0)", "Cauchy(0, scale=1.5, lower=0)"],
    ],
    "unit": ["Beta(2, 3)", "Beta(2.5, 1.5)", "Beta(1 + {positive}, 1 + {positive})", "Uniform(0, 1)"],
    "binary": ["Bernoulli({unit})"],
    "count": [
        *["Poisson({positive})", "Binomial(4, {unit})"] * 2,
        "BetaBinomial(4, {positive}, {positive})",
        "NegBinomial(mean={positive}, size={positive})",
        "NegBinomial(mean=exp({real} / 2), size={positive})",
    ],
}
FORMS = {
    "real": [
        *["{real} + {real}"] * 5,
        *["{real} - {real}", "{x} * {real}", "{dot}", "{dot} + {real}"] * 2,
        *["({real}) * ({real})", "({real}) * ({positive})", "{binary} * ({real})", "-({real}) / 2", "{derived}"],
        *["where({binary}, {real}, {real})", "where({x} > 0, {real}, {real})", "{rare}", "{lagged}"],
    ],
    "rare": [
        *["log({positive})", "abs({real})", "({real}) ** 2", "max({real}, 0)", "{unit}", "{count}", "{positive}"],
        *["where({real} > 0, {real}, 1)", "({real}) / ({positive})", "logit({unit})", "{category}"],
    ],
    "positive": [
        *["{positive} * {positive}", "{w} * {positive}"] * 3,
        *["1 / ({positive})", "sqrt({positive})", "({positive}) ** 2", "exp(({real}) / 2)", "({positive} + 0.5)"],
        *["where({binary}, {positive}, {positive})", "({positive} + {positive})"],
    ],
    "unit": [*["expit({real})", "Phi({real})"] * 3, "(1 - {unit})", "{unit} * {unit}", "where({binary}, {unit}, 0.2)"],
}
# Likelihoods of a linear predictor, which make joint blocks.
SMOOTH = [
    *["Poisson(exp({eta}))", "Binomial(4, expit({eta}))", "Bernoulli(icloglog({eta}))"],
    *["NegBinomial(mean=exp({eta}), size={positive})", "BetaBinomial(4, exp({eta}), {positive})"],
    *["Gamma(2 + {positive}, rate=exp({eta}))", "Weibull(1 + {positive}, scale=exp({eta}))"],
    *["Beta(3 * expit({eta}) + 1, 1 + {positive})", "Logistic({eta}, scale={positive})"],
    *["Normal({eta}, sd={positive})", "Normal({eta}, sd={positive} * exp({eta}))", "Normal(tanh({eta}), sd=0.7)"],
    *["OrderedLogistic({eta}, {cuts})", "OrderedProbit({eta}, {cuts})", "Categorical(softmax({utilities}))"] * 2,
]
NUMBERS = {"real": [0, 0, 0.4, -0.7], "positive": [1, 0.6, 1.7, 2.5], "unit": [0.3, 0.5], "count": [2], "binary": [1]}
CUTS = {
    "real": ["lower=-0.5", "upper=1.5", "lower=-1, upper=2", "lower=-{positive}"],
    "positive": ["lower=0.3", "upper=3"],
}


@dataclass
class Case:
    text: str
    data: dict
    factorize: tuple


def random_case(seed, rows=7):
    """Raises a VirError if the model is refused or its priors cannot be drawn from."""
    composer = Composer(seed, rows)
    text = composer.model()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        graph = virdsl.parse(text)._graph
        inputs = {k: v for k, v in (composer.inputs | composer.sizes).items() if k in graph.variables | graph.axes}
        drawn = virdsl.parse(text).simulate(inputs, seed=seed, index_base=1)
    data = inputs | {name: np.array(drawn[name], dtype=float) for name in composer.observed}
    for name in composer.with_gaps:
        data[name].flat[composer.numbers.choice(data[name].size, 2, replace=False)] = np.nan
    latents = [name for name, kind, axes in composer.pool if kind == "real" and axes and name not in data]
    return Case(text, data, tuple(name for name in latents if composer.chance(0.2)))


class Composer:
    def __init__(self, seed, rows=7):
        self.random, self.numbers = random.Random(seed), np.random.default_rng(seed)
        self.sizes = dict(zip("JPLMK", self.random.sample([1, 2, 3, 4, 5, 6], 5), strict=True)) | {"N": rows}
        self.sizes["P"] = 9 if self.chance(0.15) else self.sizes["P"]  # more columns than rows
        self.budget = self.random.choice([1, 2, 2, 3, 3, 4, 5, 6])
        self.lines, self.declared, self.inputs, self.pool = [], {}, {}, []
        self.observed, self.with_gaps, self.count = [], [], 0

    def chance(self, probability):
        return self.random.random() < probability

    def pick(self, options):
        return self.random.choice(list(options))

    def name(self, stem):
        self.count += 1
        return f"{stem}{self.count}"

    def model(self):
        self.response()
        while not any(name not in self.observed for name, _, _ in self.pool) or self.chance(0.15):
            self.response()
        return "\n".join([*self.declared.values(), *self.lines]) + "\n"

    def fill(self, template, scope, depth=0):
        composer = self

        class Fields(dict):
            def __missing__(self, kind):
                return composer.expression(kind, scope, depth)

        return template.format_map(Fields())

    def state(self, name, scope, right, sign="~"):
        loops = ", ".join(f"{loop} in {axis}" for loop, axis in scope.items())
        self.lines.append(f"{element(name, scope)} {sign} {right}" + f" for {loops}" * bool(scope))

    def given(self, name, axes, values, labels_of=None):
        if name not in self.declared:
            self.declared[name] = f"data {element(name, axes)}" + f" in {labels_of}" * bool(labels_of)
            self.inputs[name] = values([self.sizes[axis] for axis in axes])
        return name

    def expression(self, kind, scope, depth):
        if kind in ("x", "w"):
            draw = self.numbers.standard_normal if kind == "x" else lambda shape: self.numbers.uniform(0.5, 2, shape)
            return element(self.given(kind + "".join(scope.values()), list(scope.values()), draw), scope)
        if kind == "dot":
            axis = self.pick(axis for axis in "PPPPMKJL" if axis not in scope.values())
            inner = scope | {LOOPS[axis]: axis}
            left = self.expression("x", inner, 0) if self.chance(0.8) else self.variable("real", inner)
            return f"sum({left} * {self.variable('real', inner, axis)} for {LOOPS[axis]} in {axis}) / 2"
        if kind in ("eta", "cuts", "utilities"):
            return getattr(self, kind)(scope)
        if kind == "lagged":
            return self.lagged(scope)
        if kind == "category":
            return self.index("K", scope).replace("end", "K") if "K" not in scope.values() else "k"
        if kind == "derived":
            name = self.name("e")
            self.state(name, scope, self.expression("real", scope, depth), "=")
            return element(name, scope)
        if kind == "rare" or (kind in FORMS and self.budget > 0 and len(scope) < 3 and self.chance(0.55 / (1 + depth))):
            return self.fill(self.pick(FORMS[kind]), scope, depth + 1)
        return self.variable(kind, scope) if self.chance(0.8) else str(self.pick(NUMBERS[kind]))

    def eta(self, scope):
        """A linear predictor: an intercept, perhaps a slope, and effects that may be crossed or nested."""
        axes = [self.pick("JJLN") for _ in range(self.pick([0, 1, 1, 2]))]
        parts = [self.normal([]), *(self.effect(axis, scope) for axis in axes)]
        parts += [f"{self.normal([])} * {self.expression('x', scope, 0)}"] * self.chance(0.6)
        return f"({' + '.join(parts)}) / 2"

    def normal(self, axes, sd="1", baseline=False):
        name, scope = self.name("b"), scope_of(axes)
        if baseline:
            self.lines += [f"{name}[1] = 0", f"{name}[k] ~ Normal(0, sd={sd}) for k in 2..{axes[0]}"]
        else:
            self.state(name, scope, f"Normal(0, sd={sd})")
        self.pool.append((name, "real", axes))
        return name

    def effect(self, axis, scope):
        scale, at = self.name("t"), self.index(axis, scope)
        if self.chance(0.2) and axis != "N":  # correlated intercepts and slopes
            name, matrix, loop = self.name("b"), self.name("R"), LOOPS[axis]
            self.lines += [f"{scale}[M] ~ Gamma(6, rate=8)", f"{matrix}[M, M] ~ LKJ(2)"]
            law = f"MvNormal(0, cov=diag({scale}) @ {matrix} @ diag({scale}))"
            self.lines.append(f"{name}[{loop}, M] ~ {law} for {loop} in {axis}")
            return f"{name}[{at}, 1] + {name}[{at}, end] * {self.expression('x', scope, 0)}"
        self.lines.append(f"{scale} ~ {self.pick(['Gamma(6, rate=8)', 'HalfNormal(sd=1)', 'Uniform(0.2, 1.5)'])}")
        if self.chance(0.4):
            return f"{scale} * {self.normal([axis])}[{at}]"
        return f"{self.normal([axis], scale, baseline=self.chance(0.2))}[{at}]"

    def cuts(self, scope):
        name = self.name("cut")
        self.lines.append(f"{name}[K] ~ Ordered({self.pick(['Normal(0, sd=1.5)', 'Logistic(0, scale=1)'])})")
        return name

    def utilities(self, scope):
        levels, slopes = (self.normal(["K"], baseline=self.chance(0.5)) for _ in range(2))
        return f"{levels} + {slopes} * {self.expression('x', scope, 0)}"

    def lagged(self, scope):
        """An expression that depends on the position along an axis."""
        if not scope:
            return self.variable("real", scope)
        loop, axis = self.pick(scope.items())
        name = self.latent("real", [axis])
        forms = [
            f"where({loop} > 1, {name}[{loop} - 1], 0)",
            f"sum({name}[i] for i in 1..{loop}) / 2",
            f"({name}[{loop}] - sum({name}) / {axis})",
            f"{name}[{axis} + 1 - {loop}] * {loop} / {axis}",
            f"where({loop} <= {{category}}, {name}[1], {name}[end])",
        ]
        return self.fill(self.pick(forms), {})

    def index(self, axis, scope):
        """A way to pick a position on an axis: a loop, a label, a latent categorical or a constant."""
        ways = [loop for loop, own in scope.items() if own == axis] * 6
        ways += [name for name, (own, to) in LABELS.items() if to == axis and own in scope.values()] * 2
        ways += ["nested"] * (axis == "L" and "N" in scope.values()) + ["latent"] * 5 * (axis == "K")
        way = self.pick(ways) if ways and self.chance(0.95) else self.pick(["1", "end"])
        if way == "latent":
            return self.variable("category", {loop: own for loop, own in scope.items() if own != "K"})
        if way == "nested":
            return f"{self.label('s')}[{self.index('J', scope)}]"
        return f"{self.label(way)}[{LOOPS[LABELS[way][0]]}]" if way in LABELS else way

    def label(self, name):
        own, to = LABELS[name]
        return self.given(name, [own], lambda shape: self.numbers.integers(1, self.sizes[to] + 1, shape), to)

    def variable(self, kind, scope, along=None):
        known = [(name, axes) for name, own, axes in self.pool if own == kind and (not along or along in axes)]
        known = [(name, axes) for name, axes in known if kind != "category" or set(axes) <= set(scope.values())]
        if known and self.chance(0.25 if self.budget > 0 else 0.4):
            name, axes = self.pick(known)
        elif self.budget > 0 or along:
            reach = [*scope.values()] * 2 + ["J", "J", "L", "K"] * ("N" in scope.values())
            reach = [axis for axis in reach if kind != "category" or axis in scope.values()]
            count = self.pick([0, 1, 1] if kind == "category" else [0, 0, 0, 1, 1, 1, 1, 2]) - bool(along)
            axes = list(dict.fromkeys([self.pick(reach) for _ in range(count) if reach] + [along] * bool(along)))
            self.random.shuffle(axes)
            name = self.latent(kind, axes)
        else:
            return "1" if kind == "category" else str(self.pick(NUMBERS[kind]))
        return element(name, [self.index(axis, scope) for axis in axes])

    def latent(self, kind, axes):
        self.budget -= 1
        name, scope = self.name({"positive": "t", "category": "z"}.get(kind, kind[0])), scope_of(axes)
        if kind == "category":
            self.state(name, scope, f"Categorical({self.weights(scope)})")
        elif kind == "real" and axes and self.chance(0.15):
            axis = self.pick(axes)
            self.vector(name, axes, axis)
        elif kind != "count" and axes and self.chance(0.2):
            self.pieces(name, kind, axes)
        else:
            self.state(name, scope, self.law(kind, scope))
        self.pool.append((name, kind, axes))
        return name

    def law(self, kind, scope, extra=None):
        template = self.pick(LAWS[kind])
        if "lower" not in template and "Uniform" not in template:
            options = [self.pick(CUTS[kind])] if kind in CUTS and self.chance(0.1) else []
            template = ", ".join([template[:-1], *options, *[extra] * bool(extra)]) + ")"
        return self.fill(template, scope)

    def weights(self, scope):
        if "J" not in scope.values() and "N" in scope.values() and self.chance(0.2):
            name = self.name("v")
            self.lines.append(f"{name}[j, K] ~ Dirichlet(2) for j in J")
            self.pool.append((name, "simplex", ["J", "K"]))
            return f"{name}[{self.index('J', scope)}]"
        known = [name for name, kind, axes in self.pool if kind == "simplex" and axes == ["K"]]
        if known and self.chance(0.5):
            return self.pick(known)
        name = self.name("v")
        law = self.pick(["Dirichlet(1.5)", "Dirichlet(1 + {positive})", "StickBreaking(1 + {positive})"])
        self.lines.append(f"{name}[K] ~ {self.fill(law, {})}")
        self.pool.append((name, "simplex", ["K"]))
        return name

    def vector(self, name, axes, axis):
        """MvNormal draws along one of the axes."""
        scope, mean = scope_of([other for other in axes if other != axis]), self.name("e")
        self.state(mean, scope | scope_of([axis]), self.expression("real", scope | scope_of([axis]), 0), "=")
        if self.budget > 0 and self.chance(0.7):
            self.budget -= 1
            matrix, outer = self.name("S"), ["K"] * ("N" in axes and axis != "K" and self.chance(0.2))
            law = self.pick(["Wishart(9, scale={})", "Wishart(9, rate=9 * {})", "InvWishart(10, scale=4 * {})"])
            base = self.fill(f"{{positive}} * (eye({axis}) + 0.3)", {})
            self.lines.append(f"{element(matrix, [*outer, axis, axis])} ~ {law.format(base)}")
            self.pool.append((matrix, "matrix", [axis, axis]))
            matrix = element(matrix, [self.index(each, scope) for each in outer])
        elif self.chance(0.3):
            diagonal = self.name("e")
            self.state(diagonal, scope_of([axis]), self.expression("positive", scope_of([axis]), 0), "=")
            matrix = f"diag({diagonal})"
        else:
            matrix = self.fill(f"{{positive}} * (eye({axis}) + 0.3)", scope)
        target = element(name, [own if own == axis else LOOPS[own] for own in axes])
        loops = ", ".join(f"{loop} in {own}" for loop, own in scope.items())
        law = f"MvNormal({element(mean, scope)}, {self.pick(['cov', 'prec'])}={matrix})"
        self.lines.append(f"{target} ~ {law}" + f" for {loops}" * bool(scope))

    def pieces(self, name, kind, axes):
        """A first position or two with their own law or a fixed value, and the rest perhaps given those before."""
        scope, axis = scope_of(axes), self.pick(axes)
        loop, rest = LOOPS[axis], {loop: own for loop, own in scope.items() if own != axis}
        lag = 2 if self.sizes[axis] > 2 and self.chance(0.25) else 1
        loops = [f"{each} in {own}" for each, own in rest.items()]

        def at(position):
            return element(name, [position if own == axis else LOOPS[own] for own in axes])

        for position in range(1, lag + 1):
            fixed = name not in self.observed and self.chance(0.3)
            right = f"= {self.pick(NUMBERS[kind])}" if fixed else f"~ {self.law(kind, rest)}"
            if name not in self.observed or kind != "real" or self.chance(0.5):
                self.lines.append(f"{at(str(position))} {right}" + f" for {', '.join(loops)}" * bool(loops))
        before = at(f"{loop} - {lag}")
        chained = {
            "real": [
                f"Normal({before}, sd={{positive}})",
                f"Normal({{unit}} * {before} + {{real}}, prec={{positive}})",
                *[f"Normal({{real}}, sd=2, lower={before})"] * (name not in self.observed),
                f"Laplace({before} - {at(f'{loop} - 1')} / 2, scale={{positive}})",
            ],
            "positive": [f"Gamma(4, rate=3 / {before})", f"Gamma(4, rate=3 * {before})"],
            "binary": [f"Bernoulli(where({before}, {{unit}}, 0.3))", f"Bernoulli(expit({before} + {{real}}))"],
        }
        law = self.fill(self.pick(chained[kind]), scope) if kind in chained and self.chance(0.7) else None
        loops.append(f"{loop} in {lag + 1}..{axis}")
        self.lines.append(f"{at(loop)} ~ {law or self.law(kind, scope)} for {', '.join(loops)}")

    def response(self):
        kinds = ["real"] * 8 + ["binary", "count", "positive"] * 3 + ["unit", "threshold", "vector", "series", "class"]
        kind, name = "smooth" if self.chance(0.3) else self.pick(kinds), self.name("y")
        axes = ["N", "M"] if kind == "vector" or (kind != "smooth" and self.chance(0.15)) else ["N"]
        scope = scope_of(axes)
        self.declared[name] = f"data {element(name, axes)}"
        self.observed.append(name)
        if kind == "threshold":
            hidden = self.name("u")
            if len(axes) == 2 and self.chance(0.5):
                self.vector(hidden, axes, "M")
            else:
                self.state(hidden, scope, self.law("real", scope))
            cut = self.pick(["0", "0.3", self.expression("x", scope, 0), "{real}"])
            cut = self.fill(cut, {})
            self.state(name, scope, f"{element(hidden, scope)} {self.pick(['>', '<', '>=', '<='])} {cut}", "=")
            self.pool.append((hidden, "hidden", axes))
        elif kind == "smooth":
            weight = f", weight={self.expression('w', scope, 0)})" if self.chance(0.25) else ")"
            self.state(name, scope, self.fill(self.pick(SMOOTH), scope)[:-1] + weight)
        elif kind == "vector":
            self.vector(name, axes, "M")
        elif kind == "series":
            self.pieces(name, "real", axes)
        elif kind == "class" and self.chance(0.5):
            self.declared[name] = f"data {name}[N, K]"
            self.lines.append(f"{name}[n] ~ Multinomial(5, {self.weights({'n': 'N'})}) for n in N")
            return
        elif kind == "class":
            self.state(name, scope, f"Categorical({self.weights(scope)})")
        elif kind in CUTS and self.chance(0.15):
            flags = self.given("cut" + "".join(axes), axes, lambda shape: self.numbers.integers(0, 2, shape))
            side = self.pick(["left", "right"])
            self.state(name, scope, self.law(kind, scope, f"{side}_censored={element(flags, scope)} == 1"))
        else:
            self.state(name, scope, self.law(kind, scope))
            self.pool.append((name, kind, axes))
        if self.chance(0.2):
            self.with_gaps.append(name)


def scope_of(axes):
    return {LOOPS[axis]: axis for axis in axes}


def element(name, indices):
    return f"{name}[{', '.join(indices)}]" if indices else name
