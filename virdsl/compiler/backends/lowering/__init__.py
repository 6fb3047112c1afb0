"""From indexed expressions to array code."""
