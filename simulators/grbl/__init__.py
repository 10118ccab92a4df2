"""GRBL, grblHAL and FluidNC boards."""
