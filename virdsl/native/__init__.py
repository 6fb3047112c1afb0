"""The compiled backend: kernels in the scalar Python that numba compiles, and the tools that build and run them."""
