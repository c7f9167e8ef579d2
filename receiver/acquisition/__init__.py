"""Finding frames in the samples, and the channel that each came through."""
