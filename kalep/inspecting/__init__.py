"""What `kalep inspect` says of a recording, and `kalep rx` of an input in which it finds nothing."""
