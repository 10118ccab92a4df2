"""Joins the product to the simulators: dry runs, `simulate`, and the simulated radio and user."""
