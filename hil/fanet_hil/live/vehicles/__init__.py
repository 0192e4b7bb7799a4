"""What carries a live node, and tells it where it is."""
