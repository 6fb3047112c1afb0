"""Write the parts of the linear predictor, each with its priors."""

from __future__ import annotations

from dataclasses import dataclass, field

from virdsl.errors import ModelError
from virdsl.frontends.formula.conditioning import inflation, warn_of_distant_zero
from virdsl.frontends.formula.draft import Draft
from virdsl.frontends.formula.table import Columns
from virdsl.frontends.formula.terms import GroupEffect, Terms
from virdsl.language.terms.algebra import term_text
from virdsl.language.terms.notation import Call, Column, Expression, Operation

PRIORS = ["normal", "ridge", "lasso", "horseshoe"]


@dataclass(frozen=True)
class Scale:
    """Texts for what is usual on the predictor's scale. `unit` and `noise` are empty where it has no units."""

    centre: str = "0"
    unit: str = ""
    noise: str = ""

    def times(self, multiple: str) -> str:
        return f"{multiple} * {self.unit}" if self.unit else multiple


@dataclass
class Predictor:
    """`parts` are its summands. `classes` is the axis of a categorical response, which has a predictor for each."""

    draft: Draft
    scale: Scale
    columns: Columns
    classes: str = ""
    baseline: str = "1"
    parts: list[str] = field(default_factory=list)
    shift: str = ""  # what centring the columns took from the intercept

    def write(self, terms: Terms, prior: str, own_intercept: bool) -> None:
        """Without `own_intercept`, something else stands for it, as cut points do."""
        if self.classes and (terms.offsets or terms.smooths or any(each.slopes for each in terms.effects)):
            raise ModelError(
                "The categorical family takes coefficients and (1 | g), but no offset, smooth or varying slope.",
                suggestion="Convert the rest of the formula, and add that term to the .vir text.",
            )
        offsets = [self.draft.vector(each, "offset") for each in terms.offsets]
        self.coefficients(terms, prior, terms.intercept and own_intercept, offsets)
        for x, size in terms.smooths:
            self.smooth(x, size)
        for effect in terms.effects:
            self.group_effect(effect)
        self.parts += offsets

    def coefficients(self, terms: Terms, prior: str, intercept: bool, offsets: list[str]) -> None:
        draft, lines, results = self.draft, list[str](), list[str]()
        if intercept:
            alpha = draft.name("alpha" if terms.fixed or self.classes else "b0")
            centre = " - ".join([self.scale.centre, *(f"mean({each})" for each in offsets)])
            spread = self.scale.times(draft.const("scale_b0", 10 if self.scale.unit else 5))
            lines.append(f"{alpha}{self.classes and f'[{self.classes}]'} ~ Normal({centre}, sd={spread})")
            self.parts.append(alpha)
        if terms.fixed:
            texts = [*([] if terms.intercept else ["0"]), *map(term_text, terms.fixed)]
            (x, axis), z, beta, b = draft.matrix("X", "P", texts), *map(draft.name, ("Z", "beta", "b"))
            spread = f"sd({x})" if terms.intercept else f"sqrt(mean({x} ** 2))"
            lines.insert(0, f"{z} = ({x} - mean({x})) / {spread}" if terms.intercept else f"{z} = {x} / {spread}")
            lines += self.shrunk(beta, ", ".join(filter(None, [axis, self.classes])), prior, terms)
            if self.classes:
                p, k = draft.loop("p"), draft.loop("k")
                loops = f"for {p} in {axis}, {k} in {self.classes}"
                results.append(
                    f"{b}[{p}, {k}] = ({beta}[{p}, {k}] - {beta}[{p}, {self.baseline}]) / {spread}[{p}] {loops}"
                )
            else:
                results.append(f"{b} = {beta} / {spread}")
            self.parts.append(f"{z} @ {beta}")
            self.shift = f"mean({x}) @ {b}"
            draft.report.insert(0, b)
        if intercept:
            b0 = draft.name("b0") if terms.fixed or self.classes else alpha
            value = " - ".join(filter(None, [alpha, self.classes and f"{alpha}[{self.baseline}]", self.shift]))
            results += [f"{b0} = {value}"] if b0 != alpha else []
            draft.report.insert(0, b0)
        if terms.fixed:
            lines.insert(0, f"# The priors are on scaled columns, and {b} is in the columns' own units.")
        if self.classes and results:
            results.insert(0, "# Log odds against the first class")
        draft.blocks.append([*lines, *results])

    def shrunk(self, beta: str, axes: str, prior: str, terms: Terms) -> list[str]:
        """Ridge, lasso and horseshoe are as in the library, in units of the noise where there is any."""
        draft, scale, centred = self.draft, self.scale, terms.intercept
        if prior == "normal":
            multiple = draft.const("scale_b", 10 if scale.unit or not centred else 2.5)
            if (wider := inflation(terms.fixed, centred, self.columns)) > 1:
                reason = "the columns nearly repeat each other, so a usual effect needs larger coefficients"
                multiple += f" * {draft.const('collinearity', f'{wider:g}', reason)}"
            if centred or scale.centre == "0":
                return [f"{beta}[{axes}] ~ Normal(0, sd={scale.times(multiple)})"]
            return [f"{beta}[{axes}] ~ Normal(0, sd={multiple} * ({scale.unit or 1} + abs({scale.centre})))"]
        if prior == "horseshoe":
            gamma, nu, shared, xi = map(draft.name, ("gamma", "nu", "lambda", "xi"))
            draft.report.append(shared)
            return [
                f"{beta}[{axes}] ~ Normal(0, prec={shared} * {gamma}{scale.noise and f' / {scale.noise} ** 2'})",
                f"{gamma}[{axes}] ~ Gamma(1 / 2, rate={nu})",
                f"{nu}[{axes}] ~ Gamma(1 / 2, rate=1)",
                f"{shared} ~ Gamma(1 / 2, rate={xi})",
                f"{xi} ~ Gamma(1 / 2, rate=1 / {draft.const('scale_global', 1)} ** 2)",
            ]
        shared = draft.name("lambda" if prior == "ridge" else "lambda2")
        draft.report.append(shared)
        last = f"{shared} ~ Gamma({draft.const('a_lambda', 0.1)}, rate={draft.const('b_lambda', 0.1)})"
        if prior == "ridge":
            return [f"{beta}[{axes}] ~ Normal(0, prec={shared}{scale.noise and f' / {scale.noise} ** 2'})", last]
        s = draft.name("s")
        return [
            f"{beta}[{axes}] ~ Normal(0, var={s}{scale.noise and f' * {scale.noise} ** 2'})",
            f"{s}[{axes}] ~ Exponential(rate={shared} / 2)",
            last,
        ]

    def smooth(self, expression: Expression, size: int) -> None:
        draft = self.draft
        x, k = draft.vector(expression), draft.loop("k")
        curve, basis, c, roughness = (draft.name(f"{each}_{x}") for each in ("s", "B", "c", "roughness"))
        count = draft.const(f"K_{x}", size)
        spread = self.scale.times(draft.const("scale_smooth", 1))
        draft.blocks.append(
            [
                f"# A curve in {x} that averages 0: cubic splines, whose coefficients follow a second-order walk.",
                f"{basis} = bspline({x}, {count})",
                f"{curve} = ({basis} - mean({basis})) @ {c}",
                f"{c}[1] = 0",
                f"{c}[2] ~ Normal(0, sd=10 * {spread})",
                f"{c}[{k}] ~ Normal(2 * {c}[{k} - 1] - {c}[{k} - 2], sd={roughness}) for {k} in 3..{count}",
                f"{roughness} ~ HalfCauchy(scale={spread})",
            ]
        )
        draft.report.append(roughness)
        self.parts.append(curve)

    def group_effect(self, effect: GroupEffect) -> None:
        draft, columns = self.draft, self.columns
        labels = Operation(":", effect.groups) if effect.groups[1:] else effect.groups[0]
        if isinstance(labels, Column) and columns.has_fractions(labels.name):
            labels = Call("C", (labels,))
        g, groups = draft.labels(labels, "J_{}")
        u, sd = draft.name(f"u_{g}"), draft.name(f"sd_{g}")
        spread = self.scale.times(draft.const("scale_group", 2.5 if self.scale.unit else 2))
        draft.report.append(sd)
        if not effect.slopes:
            axes = ", ".join(filter(None, [groups, self.classes]))
            draft.blocks.append([f"{u}[{axes}] ~ Normal(0, sd={sd})", f"{sd} ~ HalfNormal(sd={spread})"])
            self.parts.append(f"{u}[{g}]")
            return
        if effect.intercept:
            warn_of_distant_zero(effect.slopes, g, columns)
        w, axis = draft.matrix(f"X_{g}", f"K_{g}", [str(int(effect.intercept)), *map(term_text, effect.slopes)])
        total, unit, n, j = draft.name(f"by_{g}"), draft.name(f"unit_{g}"), draft.loop("n"), draft.loop("j")
        one_each = all(
            columns.is_numeric(factor)
            or (effect.intercept and term == (factor,) and len(columns.labels_of(factor)) == 2)
            for term in effect.slopes
            for factor in term
        )
        count = effect.intercept + len(effect.slopes) if one_each else None
        lines = [f"{total}[{n}] = {w}[{n}] @ {u}[{g}[{n}]] for {n} in {draft.rows}"]
        if effect.correlated and count != 1:
            r = draft.name(f"R_{g}")
            lines += [
                f"{u}[{j}, {axis}] ~ MvNormal(0, cov=diag({sd}) @ {r} @ diag({sd})) for {j} in {groups}",
                f"{r}[{axis}, {axis}] ~ LKJ({draft.const('eta_lkj', 1.5)})",
            ]
            draft.report.append(draft.name(f"cor_{g}") if count == 2 else r)
            lines += [f"{draft.report[-1]} = {r}[1, 2]"] if count == 2 else []
        else:
            lines.append(f"{u}[{groups}, {axis}] ~ Normal(0, sd={sd})")
        lines += [
            f"{sd}[{axis}] ~ HalfCauchy(scale={spread} / where({unit} > 0, {unit}, 1))",
            f"{unit} = sqrt(mean(({w} - mean({w})) ** 2))",
        ]
        draft.blocks.append(lines)
        self.parts.append(total)
