"""Numerical kernels that generated code calls. They know nothing of the compiler.

The compiler copies the top-level definitions that a model needs into its generated module. So top-level names are
unique across this package, and files import one another only as `from virdsl.runtime.x import name`.
"""
