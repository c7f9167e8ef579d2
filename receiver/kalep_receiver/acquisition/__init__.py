"""From baseband to a detection: where a signal starts, and a first carrier and clock."""
