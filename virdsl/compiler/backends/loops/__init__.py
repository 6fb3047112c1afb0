"""A Gibbs module's updates again, as scalar loops for numba.

They are lowered from the array code, so they keep its order of contraction and all that it moves into set-up.
"""
