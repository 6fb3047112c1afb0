"""Metropolis moves: of a joint block with its scales, and of the labels of a mixture."""
