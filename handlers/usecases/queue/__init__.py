"""Settling what waits in the queue, one item or many."""
