"""The lab's own stage objects, each with four methods."""
