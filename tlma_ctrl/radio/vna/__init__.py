"""A network analyser as the radio, over SCPI."""
