"""The functions that are taken from scipy. A special function's last argument is Cython's own, and is always 0.

LAPACK and BLAS take the address of each argument, and read a C-ordered matrix as its transpose.
"""
# mypy: disable-error-code="empty-body"

from __future__ import annotations

from virdsl.native.declarations import foreign

LOWER, PLAIN, TRANSPOSED = ord("L"), ord("N"), ord("T")


@foreign
def ndtr(x: float, zero: int) -> float: ...


@foreign
def ndtri(p: float, zero: int) -> float: ...


@foreign
def log_ndtr(x: float, zero: int) -> float: ...


@foreign
def gammainc(shape: float, x: float, zero: int) -> float: ...


@foreign
def gammaincc(shape: float, x: float, zero: int) -> float: ...


@foreign
def betainc(a: float, b: float, x: float, zero: int) -> float: ...


@foreign
def betaincc(a: float, b: float, x: float, zero: int) -> float: ...


@foreign
def betaln(a: float, b: float, zero: int) -> float: ...


@foreign
def dpotrf(half: int, n: int, a: int, lda: int, info: int) -> None: ...


@foreign
def dsyrk(half: int, trans: int, n: int, k: int, alpha: int, a: int, lda: int, beta: int, c: int, ldc: int) -> None: ...


@foreign
def dgemm(
    ta: int,
    tb: int,
    m: int,
    n: int,
    k: int,
    alpha: int,
    a: int,
    lda: int,
    b: int,
    ldb: int,
    beta: int,
    c: int,
    ldc: int,
) -> None: ...
