"""Plans, fuel prices and notices, as readers see them."""
