"""Compares a config with what the same hardware was last homed as."""
