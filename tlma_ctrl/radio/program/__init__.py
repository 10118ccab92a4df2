"""A program of the lab's own, in any language, as the radio."""
