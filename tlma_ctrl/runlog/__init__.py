"""The run log: its records, their writer and their reader."""
