"""BER against SNR, measured in seeded batches, so that local, resumed and distributed runs count the same errors."""
