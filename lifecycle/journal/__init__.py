"""Storage: the only part of `lifecycle` that knows Redis."""
