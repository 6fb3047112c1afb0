"""Tree to checked graph: names, axes, supports and cycles. Whole-axis forms become indexed ones."""
