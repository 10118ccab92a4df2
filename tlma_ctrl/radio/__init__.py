"""Takes a capture: one complex gain per antenna and user, while every axis stands still."""
