"""What is printed is read back as numbers, and compared with the model's own log joint."""

import numpy as np
import pytest
from explain_support import MODELS, Reader, build, formulas, laws_of, random_state
from scipy import stats

from virdsl.compiler.conjugacy.plan import own_conditional
from virdsl.compiler.conjugacy.updates import Block, Conditional, Fallback, JointBlock
from virdsl.compiler.explain.display import tree

LOG_DENSITIES = {
    "Normal": lambda x, mean, prec: stats.norm.logpdf(x, mean, prec**-0.5),
    "Gamma": lambda x, shape, rate: stats.gamma.logpdf(x, shape, scale=1 / rate),
    "InvGamma": lambda x, shape, scale: stats.invgamma.logpdf(x, shape, scale=scale),
    "GIG": lambda x, p, a, b: (p - 1) * np.log(x) - (a * x + b / x) / 2,
    "Beta": stats.beta.logpdf,
    "Bernoulli": stats.bernoulli.logpmf,
    "Categorical": lambda x, p: np.log(p[int(x) - 1, 0]),
    "Dirichlet": lambda x, alpha: stats.dirichlet.logpdf(x[:, 0], alpha[:, 0]),
    "Wishart": lambda x, df, rate: stats.wishart.logpdf(x, df, np.linalg.inv(rate)),
    "InvWishart": lambda x, df, scale: stats.invwishart.logpdf(x, df, scale),
}
METHODS = ["gibbs", "cavi", "svi"]


def printed_log_density(model, data, state, laws, update):
    """Of the update's variable at its value in `state`."""
    entry = laws.entry(update)
    law, *below = formulas(entry)
    reader, total = Reader.of(model, data, state, laws, entry.lines), 0.0
    for scope in reader.instances(law.loops):
        for line in below:
            left = line.node.arguments[0]
            scope[(left.base if isinstance(left, tree.Element) else left).name] = reader.define(line, scope)
        arguments = {key.text: reader(value, scope) for key, value in (a.arguments for a in law.node.arguments)}
        x = reader(entry.facts["of"], scope)
        total += LOG_DENSITIES[law.node.family](x, **arguments)
        total += (1 - 1 / update.power) * np.log(x) if update.power != 1 else 0  # the Jacobian
    return total


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", MODELS)
def test_each_printed_update_matches_the_log_joint(name, method):
    """With every factor at a point mass and a batch of all the rows, a variational update is the full conditional."""
    model, data, state = build(name)
    laws, other = laws_of(model, data, method), random_state(model, data, 2)
    updates = list(laws.plan.updates)
    if method == "gibbs":
        updates += [own_conditional(laws.plan, m.name) for u in updates if len(u.members) > 1 for m in u.members]
    for update in updates:
        moved = state | {member.name: other[member.name] for member in update.members}
        if isinstance(update, Fallback) and update.unknown.indices:
            first = np.arange(len(state[update.unknown.name])) == 0
            moved[update.unknown.name] = np.where(first, 1 - state[update.unknown.name], state[update.unknown.name])
        if isinstance(update, JointBlock):  # it prints gradients, which tests/compiler/test_joint_block.py reads
            continue
        read = {Conditional: printed_log_density, Block: printed_quadratic, Fallback: printed_fallback}[type(update)]
        printed = read(model, data, moved, laws, update) - read(model, data, state, laws, update)
        expected = model.log_joint(data, moved) - model.log_joint(data, state)
        assert expected != 0
        assert printed == pytest.approx(expected, rel=1e-9), [member.name for member in update.members]


def printed_fallback(model, data, state, laws, update):
    entry = laws.entry(update)
    (line,) = formulas(entry)
    members = (member for each in laws.plan.updates if isinstance(each, JointBlock) for member in each.coordinates)
    state = state | {m.element.name: np.log(state[m.unknown.name]) for m in members if m.kind == "log"}
    reader = Reader.of(model, data, state, laws, entry.lines)
    return reader(line.node.arguments[1], next(reader.instances(line.loops)))


def printed_quadratic(model, data, state, laws, block):
    """h'x - x'Qx/2, with each printed section put where its label says."""
    entry, names = laws.entry(block), [member.name for member in block.members]
    law, *equations = formulas(entry)
    x = np.concatenate([state[name].ravel() for name in names])
    starts = np.cumsum([0, *(state[name].size for name in names)])
    places = {
        name: start + np.arange(state[name].size).reshape(state[name].shape)
        for name, start in zip(names, starts, strict=False)
    }
    reader, locator = (Reader.of(model, data, values, laws, entry.lines) for values in (state, state | places))
    subject = law.node.subject.arguments[0]
    subject = tree.Apply("stack", subject.arguments) if isinstance(subject, tree.Apply) else subject
    precision, linear = np.zeros((len(x), len(x))), np.zeros(len(x))
    for line in equations:
        left, right = line.node.arguments
        symbol, labels = (left.base, left.positions) if isinstance(left, tree.Element) else (left, ())
        is_matrix = symbol == entry.facts["parameters"]["prec"]
        for scope in reader.instances(law.loops + line.loops):
            if not labels or getattr(labels[0], "name", None) in scope:
                labels_here = [tree.Element(subject, (label,)) for label in labels] or [subject] * (1 + is_matrix)
            else:
                labels_here = labels
            cells = [np.ravel(locator(label, scope)).astype(int) for label in labels_here]
            stacked = max(cells, key=len)
            widths = [n for n in np.bincount(np.searchsorted(starts, stacked, "right")) if n]
            value = reader(right, scope | ({"widths": widths} if len(widths) > 1 else {}), len(stacked))
            if np.ndim(value):
                assert value.shape == (len(cells[0]), len(cells[1]) if is_matrix else 1)
            if is_matrix:
                precision[np.ix_(*cells[::-1])], precision[np.ix_(*cells)] = np.transpose(value), value
            else:
                linear[cells[0]] = np.ravel(value)
    return linear @ x - x @ precision @ x / 2
