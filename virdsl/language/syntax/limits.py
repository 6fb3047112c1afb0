"""Limits on a model's text. They are well above real use, and keep every later stage fast and off the stack's end."""

MAX_CHARACTERS = 200_000
MAX_STATEMENTS = 2_000
MAX_NESTING = 60
MAX_LOOPS = 12
MAX_AXES = 8
MAX_LITERAL_SIZE = 10**9
MAX_ERRORS = 10
