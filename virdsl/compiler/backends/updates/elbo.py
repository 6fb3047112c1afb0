"""The ELBO: the expectation of every term, plus the entropies."""

from __future__ import annotations

from virdsl.compiler.backends.code.printer import Line
from virdsl.compiler.backends.code.tree import Binding, Code, Value
from virdsl.compiler.backends.lowering.reading import Reading
from virdsl.compiler.backends.updates.gaussian import pinned_entropy
from virdsl.compiler.conjugacy.updates import Block, JointBlock
from virdsl.language.algebra.build import add, terms_of
from virdsl.language.algebra.expr import ONE
from virdsl.language.algebra.indexed import has_call


def elbo_lines(read: Reading) -> list[Line]:
    # A factor's entropy is relative to its base measure, so the joint leaves that out too.
    terms = [
        read(part)
        for term in read.plan.joint.terms
        for part in terms_of(term.value)
        if not has_call(part, "log_stick_base")
    ]
    entropies = []
    for update in read.plan.updates:
        name = update.members[0].name
        if isinstance(update, Block) and not update.scanned:
            name = update.bulk.name
            terms += [-pinned_entropy(member) for member in update.members if member.free != ONE]
        elif isinstance(update, JointBlock):
            name = update.name
            terms += [-pinned_entropy(member, 1.0) for member in update.members if member.free != ONE]
        if name not in read.plan.joint.given_case:  # whose entropy is among the terms
            entropies.append(_entropy(read, name))
    expected = read.lower.aligned(add(*terms), ())
    expected_line = Line("log_joint = {0}", (expected,))
    entropy = entropies[0]
    for other in entropies[1:]:
        entropy = read.coder.binary("+", Value(entropy), Value(other)).code
    return [expected_line, Line("entropy = {0}", (entropy,)), Line("return float(log_joint + entropy)")]


def _entropy(read: Reading, name: str) -> Code:
    held = read.sources.held(name)
    return read.coder.make("{0}.total_entropy", [held], needs=[Binding.ATOM], sums=True, hint=f"{name} entropy").code
