"""Small models with data and states, and a reader that gives printed mathematics its numeric meaning."""

import itertools
import operator
from functools import reduce

import numpy as np
from scipy import special
from scipy.linalg import block_diag

import virdsl
from virdsl.compiler.conjugacy.plan import derive_plan
from virdsl.compiler.explain.definitions import definitions_for
from virdsl.compiler.explain.display import tree
from virdsl.compiler.explain.display.document import Formula
from virdsl.compiler.explain.laws import Laws
from virdsl.language.graph.walk import support_of

rng = np.random.default_rng(11)
N, P, J, K, M = 7, 3, 4, 2, 5
ARRAYS = {
    "X": rng.normal(size=(N, P)),
    "x": rng.normal(size=N),
    "y": rng.normal(size=N),
    "Y": rng.normal(size=(N, M)),
    "V": rng.normal(size=(N, P)),
    "d": np.array([1.0, 0, 0, 1, 1, 0, 1]),
    "g": np.array([1, 2, 2, 4, 3, 4, 1]),
    "f": np.array([2, 3, 1, 1, 4, 2, 3]),
    "A": rng.normal(size=(P, P)),
}
_DECLARATIONS = {"X": "X[N, P]", "Y": "Y[N, M]", "V": "V[N, P]", "g": "g[N] in J", "f": "f[N] in J", "A": "A[P, P]"}

# The data that each model reads, and its statements.
MODELS = {
    "shrinkage": (
        "X y",
        """Z = (X - mean(X)) / sd(X)
        y ~ Normal(alpha + Z @ beta, prec=tau); alpha ~ Normal(1, sd=3); beta[P] ~ Normal(0, prec=tau * gamma)
        tau ~ Gamma(2, rate=3); gamma[P] ~ Exponential(rate=2)""",
    ),
    "groups": (
        "X y g",
        """y ~ Normal(a[g] + X @ b, sd=sigma); a[J] ~ Normal(mu, var=v); mu ~ Normal(2, sd=5)
        b[P] ~ Normal(0, sd=2); sigma ~ HalfNormal(sd=2); v ~ InvGamma(2, scale=1)""",
    ),
    "slopes": (
        "x y g",
        """y ~ Normal(line[g, 1] + line[g, 2] * x, sd=2); line[J, 2] ~ MvNormal(mu, cov=Sigma)
        mu[2] ~ Normal(1, sd=3); Sigma ~ InvWishart(4, scale=eye(2))""",
    ),
    "pairs": ("y g f", "y ~ Normal(s[g] - s[f], prec=tau); s[J] ~ Normal(0, sd=2); tau ~ Gamma(1, rate=1)"),
    "walk": (
        "y",
        """y ~ Normal(u, sd=2); u[n] ~ Normal(1, sd=3) for n in 1..2; tau ~ Gamma(1, rate=1)
        u[n] ~ Normal(rho * u[n - 1] - u[n - 2] / 3, prec=tau) for n in 3..N; rho ~ Normal(0, sd=1)""",
    ),
    "vector walk": (
        "V A",
        """V ~ Normal(u, sd=2); u[1, P] ~ Normal(0, sd=1)
        u[n] ~ Normal(A @ u[n - 1], prec=tau) for n in 2..N; tau[P] ~ Gamma(1, rate=1)""",
    ),
    "autoregression": (
        "y",
        """const K = 2; y[n] ~ Normal(c + sum(b[k] * y[n - k] for k in K), prec=tau) for n in K + 1..N
        c ~ Normal(0, sd=2); b[K] ~ Normal(0.5, sd=1); tau ~ Gamma(1, rate=1)""",
    ),
    "factors": (
        "X Y",
        """const K = 2; Y ~ Normal(a + X @ transpose(B) + F @ transpose(L), prec=tau); F[N, K] ~ Normal(0, sd=1)
        L[M, K] ~ Normal(0, sd=1); B[M, P] ~ Normal(0, sd=2); a[M] ~ Normal(1, sd=2); tau[M] ~ Gamma(1, rate=1)""",
    ),
    "columns": ("X Y", "Y ~ Normal(X @ B, prec=tau); B[P, M] ~ Normal(0, sd=2); tau[M] ~ Gamma(1, rate=1)"),
    "multivariate": (
        "X Y",
        """Y[n] ~ MvNormal(X[n] @ B, cov=S) for n in N; B[P, M] ~ Normal(0, sd=1)
        S[M, M] ~ InvWishart(7, scale=eye(M))""",
    ),
    "mixture": (
        "V",
        """const K = 2; z[N] ~ Categorical(w); V[n] ~ MvNormal(mu[z[n]], prec=Omega[z[n]]) for n in N
        w[K] ~ Dirichlet(2); mu[K, P] ~ Normal(0, sd=2); Omega[k, P, P] ~ Wishart(5, rate=eye(P)) for k in K""",
    ),
    "selection": (
        "X y",
        """y ~ Normal(a + X @ (on * b), sd=2); a ~ Normal(0, sd=1); b[P] ~ Normal(0, sd=2)
        on[P] ~ Bernoulli(share); share ~ Beta(2, 3)""",
    ),
    "switches": ("y", "y ~ Normal(m * on, sd=2); m ~ Normal(0, sd=1); on[N] ~ Bernoulli(0.3)"),
    "counts": (
        "x d",
        "d ~ Poisson(theta * exp(b * x)); theta[N] ~ Gamma(a, rate=2); a ~ Exponential(rate=1); b ~ Normal(0, sd=1)",
    ),
}


def build(name):
    """The model, its data, and a state."""
    names, statements = MODELS[name]
    declared = [f"data {_DECLARATIONS.get(key, key + '[N]')}" for key in names.split()]
    model = virdsl.parse("\n".join([*declared, *(line.strip() for line in statements.replace(";", "\n").split("\n"))]))
    data = {key: ARRAYS[key] for key in names.split()}
    return model, data, random_state(model, data, 1)


def random_state(model, data, seed):
    """Any point inside the support."""
    draw, sizes, state = np.random.default_rng(seed), model._bind(data, {}).sizes, {}
    for name, variable in model._graph.variables.items():
        if variable.role == "latent":
            shape = tuple(sizes[axis] for axis in variable.axes)
            x, support = draw.normal(size=shape), support_of(model._graph, name)
            if support == "positive_definite":
                state[name] = x @ x.swapaxes(-1, -2) + np.eye(shape[-1])
            elif support == "simplex":
                state[name] = special.softmax(x, -1)
            else:
                state[name] = {
                    "real": x,
                    "unit": special.expit(x),
                    "binary": 1.0 * (x > 0),
                    "category": 1.0 + (x > 0),
                }.get(support, np.exp(x / 2))
    return state


def laws_of(model, data, method="gibbs"):
    return Laws(derive_plan(model._graph, model._request(method, data, {})))


_FUNCTIONS = {
    "transpose": np.transpose,
    "inverse": np.linalg.inv,
    "logdet": lambda m: np.linalg.slogdet(m)[1],
    "tr": np.trace,
    "norm_squared": lambda v: np.sum(v[:, 0] ** 2) if v.shape[1] == 1 else None,
    "frobenius_squared": lambda m: np.sum(m**2),
    "negative": operator.neg,
    "hadamard": lambda *parts: reduce(operator.mul, parts) if len({np.shape(p) for p in parts}) == 1 else None,
    "lgamma": special.gammaln,
    "expit": special.expit,
    "indicator": lambda x: 1.0 * x,
    "probability": lambda x: 1.0 * x,
    "E": lambda x: x,
    "blend": lambda x: x,
    "Var": lambda x: 0 * x,
    "Cov": lambda *sides: 0 * _product(sides[0], np.transpose(sides[-1])),
    "stack": lambda *parts: np.vstack([np.reshape(part, (-1, 1)) for part in parts]),
    "diag": lambda *parts: np.diag(np.concatenate([np.ravel(part) for part in parts])),
    "pi": lambda: np.pi,
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "abs")},
    **{"==": operator.eq, "!=": operator.ne, "<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge},
}


class Filler:
    """A multiple of I or of a vector of ones, whose size comes from its surroundings."""

    def __init__(self, make, scale=1.0):
        self.make, self.scale = make, scale

    def sized(self, size):
        return self.scale * self.make(size)


def _product(left, right):
    if isinstance(right, Filler):
        return Filler(right.make, left * right.scale) if np.ndim(left) == 0 else left @ right.sized(left.shape[1])
    if np.ndim(left) == 0 or np.ndim(right) == 0:
        return left * right
    result = left @ right
    return result[0, 0] if result.shape == (1, 1) else result


def _add(left, right):
    if isinstance(left, Filler) and isinstance(right, Filler):
        return Filler(lambda size: left.sized(size) + right.sized(size))
    if isinstance(left, Filler) or isinstance(right, Filler):
        filler, array = (left, right) if isinstance(left, Filler) else (right, left)
        return filler.sized(len(array)) + array
    scalar_to_vector = {np.shape(left)[1:], np.shape(right)[1:]} == {(), (1,)}
    assert np.shape(left) == np.shape(right) or scalar_to_vector
    return left + right


class Reader:
    """Reads a display tree by the rules of matrix algebra alone. Expectations are taken at a point mass."""

    def __init__(self, values):
        self.values, self.firsts, self.waiting, self.first_row = dict(values), {}, {}, 1

    @classmethod
    def of(cls, model, data, state, laws, lines):
        dataset = model._bind(data, {})
        reader = cls(dataset.values | dataset.sizes | state)
        reader.waiting = {_base(line.node.arguments[0]): line for line in definitions_for(lines, laws.writer)}
        if rows := laws.plan.joint.rows:
            reader.first_row = int(reader(laws.writer.write(rows.first, {})))
        return reader

    def instances(self, loops, scope=None):
        ranges = [range(int(self(loop.first, scope)), int(self(loop.last, scope)) + 1) for loop in loops]
        for values in itertools.product(*ranges):
            yield (scope or {}) | {loop.index.name: value for loop, value in zip(loops, values, strict=True)}

    def define(self, line, scope=None):
        """Give a value to the name on the left of an equation."""
        left, right = line.node.arguments
        rows = [self(right, inner) for inner in self.instances(line.loops, scope)]
        if not line.loops:
            return rows[0]
        lengths = [int(self(loop.last) - self(loop.first) + 1) for loop in line.loops]
        self.firsts[_base(left)] = [int(self(loop.first)) for loop in line.loops]
        return np.reshape(rows, (*lengths, *np.shape(rows[0])[:1]))

    def array(self, name, scope):
        if name in scope:
            return scope[name]
        if name not in self.values:
            self.values[name] = self.define(self.waiting[name])
        return self.values[name]

    def __call__(self, node, scope=None, size=None):
        value = self._read(node, scope or {})
        value = value.sized(size) if isinstance(value, Filler) and size else value
        return value.reshape(-1, 1) if np.ndim(value) == 1 else value

    def _read(self, node, scope):
        match node:
            case tree.Number(value):
                return value
            case tree.Words("const"):
                return 0.0
            case tree.Symbol(name):
                return self.array(name, scope)
            case tree.Element(base, positions):
                return self._element(base, positions, scope)
            case tree.Plus(terms):
                return reduce(_add, [self(term, scope) for term in terms])
            case tree.Product(factors):
                return reduce(_product, [self(factor, scope) for factor in factors])
            case tree.Fraction(over, under):
                assert np.ndim(self(under, scope)) == 0 or over == tree.Number(1)
                return _product(1 / self(under, scope), self(over, scope))
            case tree.Power(base, exponent):
                assert np.shape(self(base, scope))[1:] in ((), (1,))
                return self(base, scope) ** self(exponent, scope)
            case tree.Over(kind, loops, conditions, body):
                chosen = [self(body, s) * all(self(c, s) for c in conditions) for s in self.instances(loops, scope)]
                return np.array(chosen) if kind == "each" else sum(chosen)
            case tree.Apply("identity" | "ones" as sign):
                return Filler(np.eye if sign == "identity" else lambda size: np.ones((size, 1)))
            case tree.Apply("columns", parts):
                columns = [self(part, scope) for part in parts]
                rows = max(len(column) for column in columns if np.ndim(column))
                return np.hstack([column if np.ndim(column) else np.full((rows, 1), column) for column in columns])
            case tree.Apply("blockdiag" | "stack" as kind, parts) if "widths" in scope:
                inner = {key: value for key, value in scope.items() if key != "widths"}
                blocks = [self(part, inner, width) for part, width in zip(parts, scope["widths"], strict=True)]
                shapes = [(width, width if kind == "blockdiag" else 1) for width in scope["widths"]]
                assert all(np.ndim(b) or b == 0 or s[0] == 1 for b, s in zip(blocks, shapes, strict=True))
                blocks = [np.broadcast_to(block, shape) for block, shape in zip(blocks, shapes, strict=True)]
                return block_diag(*blocks) if kind == "blockdiag" else np.vstack(blocks)
        return _FUNCTIONS[node.function](*(self(argument, scope) for argument in node.arguments))

    def _element(self, base, positions, scope):
        array = np.asarray(self._read(base, scope))
        firsts = self.firsts.get(getattr(base, "name", None), [])
        places = []
        for position, first in zip(positions, [*firsts, 1, 1, 1], strict=False):
            if position in (tree.WHOLE, tree.BATCH):
                places.append(slice(self.first_row - first if position == tree.BATCH else 0, None))
            elif isinstance(position, tree.Apply) and position.function == "range":
                start, stop = (int(self(end, scope)) - first for end in position.arguments)
                places.append(slice(start, stop + 1))
            else:
                # A position that is out of range comes with an indicator of zero.
                at = np.squeeze(np.asarray(self(position, scope), int)) - first
                places.append(np.clip(at, 0, array.shape[len(places)] - 1))
        return array[tuple(places)]


def _base(node):
    return node.base.name if isinstance(node, tree.Element) else node.name


def formulas(entry):
    return [line for line in entry.lines if isinstance(line, Formula)]
