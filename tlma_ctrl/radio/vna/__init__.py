"""A vector network analyser as the radio."""
