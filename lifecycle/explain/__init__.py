"""Putting the rules' own working into words. Nothing here calculates money."""
