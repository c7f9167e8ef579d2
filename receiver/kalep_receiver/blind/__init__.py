"""The receiver for a signal with no known symbols."""
