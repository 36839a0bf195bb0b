"""Copying the journal to the database, and keeping the projections' tables current."""
