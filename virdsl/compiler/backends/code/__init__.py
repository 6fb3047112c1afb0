"""The code tree, and how it is printed."""
