"""Dense linear algebra: loops for small matrices, and BLAS or LAPACK for large ones.

A root R is upper triangular, with R'R the matrix. Only the upper triangle of a symmetric matrix is read.
"""

from __future__ import annotations

import math

from virdsl.native.declarations import Matrix, Vector, inline, kernel
from virdsl.native.kernels import functions as fn
from virdsl.native.kernels import scipy_calls
from virdsl.native.kernels.scipy_calls import LOWER, PLAIN, TRANSPOSED
from virdsl.native.kernels.work import Work, copy, fill
from virdsl.native.primitives import address, empty, pointer_to

LARGEST_IN_LOOPS = 96  # the order of a Cholesky factor
MOST_PRODUCTS_IN_LOOPS = 1500


@kernel
def dot(a: Vector, b: Vector) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inline
def add_multiple(target: Vector, by: float, source: Vector) -> None:
    for i in range(len(source)):
        target[i] += by * source[i]


@kernel
def sum_of_logs(x: Vector) -> float:
    total = 0.0
    for i in range(len(x)):
        total += fn.log(x[i])
    return total


@kernel
def add_row_products(matrix: Matrix, by: float, x: Vector, out: Vector) -> None:
    """out += by * matrix @ x. Four rows share each load of x."""
    rows, columns = matrix.shape
    for group in range(rows >> 2):
        i, a, b, c, d = 4 * group, 0.0, 0.0, 0.0, 0.0
        for j in range(columns):
            a += matrix[i, j] * x[j]
            b += matrix[i + 1, j] * x[j]
            c += matrix[i + 2, j] * x[j]
            d += matrix[i + 3, j] * x[j]
        out[i] += by * a
        out[i + 1] += by * b
        out[i + 2] += by * c
        out[i + 3] += by * d
    for i in range(rows & ~3, rows):
        out[i] += by * dot(matrix[i], x)


@kernel
def add_weighted_rows(matrix: Matrix, by: float, x: Vector, out: Vector) -> None:
    """out += by * x @ matrix."""
    rows, columns = matrix.shape
    for group in range(rows >> 2):
        i = 4 * group
        a, b, c, d = by * x[i], by * x[i + 1], by * x[i + 2], by * x[i + 3]
        for j in range(columns):
            out[j] += a * matrix[i, j] + b * matrix[i + 1, j] + c * matrix[i + 2, j] + d * matrix[i + 3, j]
    for i in range(rows & ~3, rows):
        add_multiple(out, by * x[i], matrix[i])


@kernel
def multiply(a: Matrix, flip_a: bool, b: Matrix, flip_b: bool, out: Matrix) -> None:
    """The product, with either factor transposed."""
    (rows, columns), inner = out.shape, a.shape[0] if flip_a else a.shape[1]
    if rows * columns * inner > MOST_PRODUCTS_IN_LOOPS // 4:
        scipy_calls.dgemm(
            pointer_to(TRANSPOSED if flip_b else PLAIN), pointer_to(TRANSPOSED if flip_a else PLAIN),
            pointer_to(columns), pointer_to(rows), pointer_to(inner), pointer_to(1.0),
            address(b), pointer_to(b.shape[1]), address(a), pointer_to(a.shape[1]),
            pointer_to(0.0), address(out), pointer_to(columns),
        )  # fmt: skip
        return
    for i in range(rows):
        for j in range(columns):
            total = 0.0
            for k in range(inner):
                total += (a[k, i] if flip_a else a[i, k]) * (b[j, k] if flip_b else b[k, j])
            out[i, j] = total


@kernel
def add_gram(rows: Matrix, by: float, out: Matrix) -> None:
    """The upper triangle of out += by * rows @ rows.T."""
    count, length = rows.shape
    if count > 8 and count * count * length > MOST_PRODUCTS_IN_LOOPS:
        scipy_calls.dsyrk(
            pointer_to(LOWER), pointer_to(TRANSPOSED), pointer_to(count), pointer_to(length), pointer_to(by),
            address(rows), pointer_to(length), pointer_to(1.0), address(out), pointer_to(count),
        )  # fmt: skip
        return
    for i in range(count):
        add_row_products(rows[i:], by, rows[i], out[i][i:])


@kernel
def factorise(a: Matrix) -> bool:
    """Write the root over the matrix. Gives whether it was positive definite and finite."""
    n = len(a)
    if n > LARGEST_IN_LOOPS:
        scipy_calls.dpotrf(pointer_to(LOWER), pointer_to(n), address(a), pointer_to(n), pointer_to(0))
        return abs(log_diagonal(a)) < math.inf  # LAPACK leaves the pivot at which it stopped
    for j in range(n):
        first = max(n - ((n - j + 3) & ~3), 0)  # whole vectors, at the price of a few cells below the diagonal
        for group in range(j >> 2):
            k = 4 * group
            p, q, r, s = a[k, j], a[k + 1, j], a[k + 2, j], a[k + 3, j]
            for i in range(first, n):
                a[j, i] -= p * a[k, i] + q * a[k + 1, i] + r * a[k + 2, i] + s * a[k + 3, i]
        for k in range(j & ~3, j):
            add_multiple(a[j][first:], -a[k, j], a[k][first:])
        if not 0 < a[j, j] < math.inf:
            return False
        scale = 1 / math.sqrt(a[j, j])
        for i in range(j, n):
            a[j, i] *= scale
    return True


@kernel
def whiten(root: Matrix, x: Vector) -> None:
    """x becomes the solution y of R'y = x."""
    for j in range(len(root)):
        x[j] /= root[j, j]
        add_multiple(x[j + 1 :], -x[j], root[j][j + 1 :])


@kernel
def colour(root: Matrix, x: Vector) -> None:
    """x becomes the solution y of R y = x."""
    for j in range(len(root) - 1, -1, -1):
        total = x[j]
        for i in range(j + 1, len(root)):
            total -= root[j, i] * x[i]
        x[j] = total / root[j, j]


@kernel
def uncolour(root: Matrix, x: Vector) -> None:
    """x becomes R x."""
    for j in range(len(root)):
        x[j] = dot(root[j][j:], x[j:])


@kernel
def log_diagonal(root: Matrix) -> float:
    total = 0.0
    for j in range(len(root)):
        total += fn.log(root[j, j])
    return total


@kernel
def log_determinant(w: Work, matrix: Matrix) -> float:
    """NaN unless the matrix is positive definite."""
    used, root = w.used, empty(w, matrix.shape)
    w.used = used
    copy(matrix.flat, root.flat)
    return 2 * log_diagonal(root) if factorise(root) else math.nan


@kernel
def positive_inverse(w: Work, matrix: Matrix, out: Matrix) -> None:
    used, root, rows = w.used, empty(w, matrix.shape), empty(w, matrix.shape)
    w.used = used
    copy(matrix.flat, root.flat)
    if not factorise(root):
        fill(out.flat, math.nan)
        return
    fill(rows.flat, 0.0)
    for j in range(len(root)):
        rows[j, j] = 1.0
        whiten(root, rows[j])
    multiply(rows, False, rows, True, out)
