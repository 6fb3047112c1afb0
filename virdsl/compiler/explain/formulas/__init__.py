"""From indexed expressions to formulas as people write them."""
