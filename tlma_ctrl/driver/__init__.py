"""Drives the motors: one state machine, stopping, and the known rigs."""
