"""A chain of Zaber stages."""
