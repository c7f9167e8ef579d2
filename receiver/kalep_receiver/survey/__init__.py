"""What is in some samples, measured with no settings. Frequencies are in cycles a sample."""
