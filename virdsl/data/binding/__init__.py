"""Give each of a model's variables its data, sizes and labels."""
