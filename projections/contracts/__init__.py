"""One contract as readers see it: its view, its bills and its messages."""
