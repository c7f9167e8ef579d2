"""What both ends of a link agree on: profile, modulation, code, PRBS, wire formats and recordings."""
