"""From samples and a channel to LLRs."""
