"""Copying the journal to the database, and keeping the projections' tables current.

A process hands its own commits to its follower in memory, so only others' are read back from Redis.
While a thread writes them, the next batch is decided. Entries that a failover took back move to
`dropped_entries`.
"""
