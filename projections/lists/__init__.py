"""Filtered, sorted pages of the projections, and their exports."""
