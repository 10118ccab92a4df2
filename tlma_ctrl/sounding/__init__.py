"""Measures the channel with the array itself: where to stop, what was captured there, and whether to believe it."""
