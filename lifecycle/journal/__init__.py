"""A contract's journal: its records and decisions, and the account that adds to it."""
