"""The .vir language: from a model's text to its checked graph, and the distributions that it may name."""
