"""How many rounds, repeats and captures a user may ask for. The command line reads these without loading numpy."""

DEFAULT_ROUNDS, MOST_ROUNDS = 4, 100
DEFAULT_REPEATS, MOST_REPEATS = 5, 100
MOST_CAPTURES = 10_000
