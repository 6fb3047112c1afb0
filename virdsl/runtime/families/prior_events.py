"""A draw from a distribution of vectors or matrices, under the user's own argument names."""

from __future__ import annotations

from typing import Any

import numpy as np

from virdsl.runtime.families.simplex import draw_log_dirichlet, draw_log_stick_breaking
from virdsl.runtime.families.wishart import diagonal_products, draw_inv_wishart, draw_wishart


def draw_event_from_prior(rng: np.random.Generator, name: str, size: tuple[int, ...], /, **given: Any) -> Any:
    """`size` is the shape of the result, which ends with the axes of one vector or matrix."""
    if name == "MvNormal":
        root = np.linalg.cholesky(given["cov"] if "cov" in given else np.linalg.inv(given["prec"]))
        return given["mean"] + (root @ rng.standard_normal((*size, 1)))[..., 0]
    if name == "Dirichlet":
        return np.exp(draw_log_dirichlet(rng, np.broadcast_to(given["alpha"], size), size))
    if name == "StickBreaking":
        alpha = np.ones(size)
        alpha[..., -1] = given["concentration"]
        return np.exp(draw_log_stick_breaking(rng, alpha, size))
    if name == "Wishart":
        return draw_wishart(rng, given["df"], given["rate"] if "rate" in given else np.linalg.inv(given["scale"]), size)
    if name == "LKJ":
        matrix = draw_wishart(rng, 2 * given["eta"] + size[-1] - 1, np.eye(size[-1]), size)
        return matrix / np.sqrt(diagonal_products(matrix))
    if name == "InvWishart":
        return draw_inv_wishart(rng, given["df"], given["scale"], size)
    raise FloatingPointError(f"Cannot draw from a {name} distribution.")
