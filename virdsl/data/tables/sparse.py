"""Decide which scipy sparse matrices stay sparse, and check their cells."""

from __future__ import annotations

from typing import Any

import numpy as np

from virdsl.data.tables.table import Array
from virdsl.errors import DataError
from virdsl.language.graph.nodes import Draw, Element, Graph, Loop, Node, Threshold, Total, Variable
from virdsl.language.graph.walk import descendants, operands
from virdsl.runtime.arrays import require_memory


def is_sparse(value: Any) -> bool:
    return hasattr(value, "tocsr")


def canonical(matrix: Any, name: str) -> Any:
    """A copy in CSR format with float entries, in order, with no duplicate or zero among them."""
    from scipy.sparse import csr_array

    if matrix.dtype.kind == "c":
        raise DataError(f"{name} holds complex numbers. Give real ones.")
    copy = csr_array(matrix, copy=True)
    copy.sum_duplicates()
    copy.eliminate_zeros()
    return copy.astype(np.float64, copy=False)


def made_dense(matrix: Any, name: str) -> Array:
    require_memory(f"{name}, which the model needs as a dense array", np.prod(matrix.shape, dtype=float))
    return np.asarray(matrix.toarray())


def stays_sparse(graph: Graph, variable: Variable) -> bool:
    """Not if the model has a distribution for each of its cells, or takes it whole as an argument of one."""
    if variable.role != "data" or variable.observed or variable.values_on or len(variable.axes) != 2:
        return False
    exposed = {variable.name}

    def exposes(node: Node) -> bool:
        if isinstance(node, Element) and node.name in exposed:
            return len({part for part in descendants(node) if isinstance(part, Loop)}) > 1
        return not isinstance(node, Total) and any(map(exposes, operands(node)))

    random: list[Node] = []
    for other in graph.variables.values():
        for statement in other.statements:
            if isinstance(statement, Draw | Threshold):
                random += operands(statement)
            elif other.role == "derived" and any(map(exposes, operands(statement))):
                exposed.add(other.name)
    return not any(map(exposes, random))


def cells_where(matrix: Any, chosen: Array) -> tuple[Array, Array]:
    """The rows and columns of the stored entries that a mask picks."""
    places = np.flatnonzero(chosen)
    return np.searchsorted(matrix.indptr, places, side="right") - 1, matrix.indices[places]
