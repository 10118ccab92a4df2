"""Bench analysers, over SCPI and PyVISA."""
