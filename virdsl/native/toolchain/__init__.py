"""From annotated Python functions to machine code in this process."""
