"""Holding the stored state against the journal: verify, seal and rebuild."""
