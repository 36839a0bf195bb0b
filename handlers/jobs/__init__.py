"""All that a worker runs by itself, beside applying events."""
