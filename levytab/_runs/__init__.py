"""From a request to a result: blocks of paths, the workers that move them, and checkpoints."""
