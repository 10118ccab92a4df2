"""One reader per kind of channel file."""
