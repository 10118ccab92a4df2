"""The ways to reach a simulated machine: in this process, or over pseudo-terminals."""
