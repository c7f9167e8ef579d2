"""The receiver for transmissions whose frames depend on each other: one preamble, or a code that runs on."""
