"""The generalised inverse Gaussian family."""
