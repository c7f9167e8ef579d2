"""Which symbols are known, and how decoded bits make frames and messages."""
