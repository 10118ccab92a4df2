"""Zaber ASCII."""
