"""Stopping a rig: from another thread, by a signal, or from another program."""
