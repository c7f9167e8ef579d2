"""Where frames start, and at what frequency."""
