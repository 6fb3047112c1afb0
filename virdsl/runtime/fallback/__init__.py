"""Updates for conditionals of no known family."""
