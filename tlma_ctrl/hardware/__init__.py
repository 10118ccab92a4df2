"""Builds, stores and compares rig descriptions, and finds their ports and firmware."""
