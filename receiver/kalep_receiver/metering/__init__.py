"""Error counts against a PRBS."""
