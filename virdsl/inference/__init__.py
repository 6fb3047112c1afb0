"""Drive a generated module: the cache, chains, stopping, batches, workers and checkpoints."""
