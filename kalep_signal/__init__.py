"""What both ends of a link agree on."""
