"""From a checked graph to conditionals, and from those to mathematics and to code. Nothing here runs a model."""
