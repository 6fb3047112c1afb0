"""The update of a site of expectation propagation."""

from __future__ import annotations

from virdsl.compiler.backends.code.printer import Line, named_after
from virdsl.compiler.backends.lowering.reading import Reading
from virdsl.compiler.conjugacy.updates import Site
from virdsl.language.algebra.expr import ONE


def site_update(read: Reading, site: Site) -> list[Line]:
    unknown, model = site.unknown, site.model
    arguments = {
        "mean": read.at(model.predictor, unknown.indices),
        "var": read.lower.aligned(read.lean(read.expectation.variance(model.predictor)), unknown.indices),
        **{
            key: read.at(value, unknown.indices).called(f"{unknown.name} {key}")
            for key, value in model.arguments.items()
        },
    }
    free = [read.free(unknown)] if unknown.free != ONE else []
    new = read.kernel(f"fit_{model.kind}_site", read.sources.held(unknown.name), *arguments.values(), *free)
    return [read.assign(unknown.name, new, named_after(arguments))]
