"""Put variables in order, parents first, with those that read each other side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from virdsl.language.graph.nodes import Variable
from virdsl.language.graph.walk import names_in


def components(reads: Mapping[str, Sequence[str]]) -> list[list[str]]:
    """Strongly connected components, each after those it reads (Tarjan's algorithm, without recursion).

    Names that are not keys are ignored. Within a component, names keep the order of the keys.
    """
    rank = {name: position for position, name in enumerate(reads)}
    number: dict[str, int] = {}
    lowest: dict[str, int] = {}
    unfinished: list[str] = []
    found = []
    for root in reads:
        path = [] if root in number else [(root, iter(reads[root]))]
        while path:
            name, remaining = path[-1]
            if name not in number:
                number[name] = lowest[name] = len(number)
                unfinished.append(name)
            if unseen := next((read for read in remaining if read in reads and read not in number), None):
                path.append((unseen, iter(reads[unseen])))
                continue
            path.pop()
            lowest[name] = min([lowest[name], *(lowest[read] for read in reads[name] if read in lowest)])
            if lowest[name] == number[name]:
                start = unfinished.index(name)
                found.append(sorted(unfinished[start:], key=rank.__getitem__))
                for member in unfinished[start:]:
                    del lowest[member]
                del unfinished[start:]
    return found


def parents_first(variables: dict[str, Variable]) -> dict[str, Variable]:
    """A statistic of an observed variable, such as `sd(y)` in a prior, counts as known before that variable."""
    reads = {
        name: [read for statement in variable.statements for read in names_in(statement)]
        for name, variable in variables.items()
    }
    order = []
    for group in components(reads):
        feeding = [name for name in group if variables[name].role == "statistic"]
        for name in feeding:
            feeding += [r for r in dict.fromkeys(reads[name]) if variables[r].role == "derived" and r not in feeding]
        within = {
            name: [read for read in reads[name] if name not in feeding or variables[read].role != "data"]
            for name in group
        }
        for cycle in components(within):
            # Among variables that read each other, derived ones go last, in their own order.
            derived = {name: within[name] for name in cycle if variables[name].role == "derived"}
            order += [name for name in cycle if name not in derived]
            order += [name for part in components(derived) for name in part]
    return {name: variables[name] for name in order}
