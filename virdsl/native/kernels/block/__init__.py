"""The move of a joint block and its scales, step for step as in `runtime.moves`, which explains it."""
