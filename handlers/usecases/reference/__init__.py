"""Changing what every contract shares: fuel prices, tariffs and the edition."""
