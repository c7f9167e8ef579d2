"""From the input's samples to clean baseband."""
