"""Print the derivation."""
