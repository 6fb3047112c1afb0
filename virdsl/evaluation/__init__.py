"""A numpy interpreter of the graph. It shares nothing with the compiler, so each is a check on the other."""
