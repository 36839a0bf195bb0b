"""Going live, and settling the seam with the system that the retailer moved in from."""
