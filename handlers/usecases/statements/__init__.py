"""Printing statements, one or a month's, and saying who issues them."""
