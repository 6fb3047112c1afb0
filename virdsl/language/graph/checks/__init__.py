"""What makes a lowered graph a model: coverage, no cycles, positions and arguments in range."""
