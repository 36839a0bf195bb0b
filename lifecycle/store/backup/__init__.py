"""The backup file: writing one from a running store, and loading one into an empty store."""
