"""Joins the layers. Each command makes one call here, and so can a Python program."""
