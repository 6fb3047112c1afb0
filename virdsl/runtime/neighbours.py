"""What a density on a map needs to know of its pairs of neighbours."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csc_array


class Neighbourhood:
    """`first` and `second` are positions from 1, among `size` areas.

    A pair counts once, however often and whichever way round it is listed, and each listing has its `share` of that.
    `part` numbers the connected `parts` from 1, and is 0 for an area with no neighbour. `log_det` is that of the
    precision which penalises each pair's difference, each part's sum and each lone area alike.
    """

    def __init__(self, first: Any, second: Any, size: int) -> None:
        from scipy.sparse.csgraph import connected_components, laplacian
        from scipy.sparse.linalg import splu

        low, high = np.sort(np.array([first, second], int) - 1, axis=0)
        _, listing, listings = np.unique(low * size + high, return_inverse=True, return_counts=True)
        self.share = (low != high) / listings[listing]
        links = csc_array((np.r_[self.share, self.share], (np.r_[low, high], np.r_[high, low])), (size, size))
        found = connected_components(links > 0)[1]
        _, leaders, counts = np.unique(found, return_index=True, return_counts=True)
        self.parts, self.part = int((counts > 1).sum()), ((counts > 1).cumsum() * (counts > 1))[found]
        # By Kirchhoff's theorem, tying one area down leaves the number of a part's spanning trees.
        ties = csc_array((np.ones(len(leaders)), (leaders, leaders)), (size, size))
        pivots = splu(csc_array(laplacian(links) + ties), permc_spec="MMD_AT_PLUS_A").U.diagonal()
        self.log_det = float(np.log(np.abs(pivots)).sum() + 2 * np.log(counts).sum())
