"""Decides, capture by capture, whether one user has changed, fallen silent, or is moving too fast to follow."""

from typing import Literal

from tlma_ctrl.channel.base import Complexes
from tlma_ctrl.channel.belief import FieldBelief

News = Literal["change", "silent", "heard", "too fast", "at rest", "elsewhere"]

# Counts of captures.
_MOST_IN_DOUBT = 5
_SHORTEST_USEFUL_REST = 6
FIRST_PATIENCE, MOST_PATIENCE = 8, 256
_MOST_BRIEF_RESTS = 2


class UserWatch:
    """A change counts only once two captures in a row agree on it, so nobody who passes by is chased."""

    def __init__(self, belief: FieldBelief) -> None:
        self.belief = belief
        self.is_silent = self.is_too_fast = self.is_elsewhere = False
        self._knows_layout = False  # whether the belief has learnt from a capture where the rig stands
        self._unexplained = 0  # captures in a row
        self._still_since: Complexes | None = None
        self._still = 0  # captures at this layout that are like that one
        self._rest = MOST_PATIENCE  # captures that were explained since the last total change
        self._brief_rests = 0  # in a row
        self._patience = FIRST_PATIENCE  # how long a user who was too fast must stand still to be followed again

    @property
    def is_in_doubt(self) -> bool:
        return self._unexplained > 0

    def see(self, response: Complexes, gains: Complexes, has_moved: bool) -> list[News]:
        """Take in one capture, which `has_moved` if it is the first at its layout. Returns what it shows."""
        self._knows_layout &= not has_moved
        was_silent, self.is_silent = self.is_silent, self.belief.is_silence(gains)
        if self.is_silent:
            self._unexplained, self._still_since = 0, None
            return [] if was_silent else ["silent"]
        news: list[News] = ["heard"] if was_silent else []
        if not has_moved and self._still_since is not None and self.belief.are_alike(self._still_since, gains):
            self._still += 1
        else:
            self._still_since, self._still = gains, 0

        if self.is_too_fast:
            if self._still < self._patience:
                return news
            self.is_too_fast, self._patience = False, min(2 * self._patience, MOST_PATIENCE)
            self._rest, self._brief_rests, self._knows_layout = 0, _MOST_BRIEF_RESTS - 1, True
            self.belief.change_to(response, gains)
            return [*news, "at rest", "change", *self._check_directions()]
        if self.belief.explains(response, gains):
            self._unexplained, self._rest = 0, self._rest + 1
            if self._rest > 2 * self._patience:
                self._patience = FIRST_PATIENCE
            if self._knows_layout:
                self.belief.rescale(response, gains)
                return news
            self._knows_layout = True
            self.belief.learn(response, gains)
            return news + self._check_directions()
        self._unexplained += 1
        if self._unexplained > 1 and self._still:
            return news + self._changed(response, gains)
        return news + (self._give_up() if self._unexplained >= _MOST_IN_DOUBT else [])

    def _changed(self, response: Complexes, gains: Complexes) -> list[News]:
        self._unexplained, knew_layout, self._knows_layout = 0, self._knows_layout, True
        if not knew_layout and (news := self._check_directions((response, gains))):
            self.belief.learn(response, gains)
            return news
        if self.belief.change_to(response, gains):
            self._brief_rests = self._brief_rests + 1 if self._rest < _SHORTEST_USEFUL_REST else 0
            self._rest = 0
            if self._brief_rests >= _MOST_BRIEF_RESTS:
                return self._give_up()
        return ["change", *self._check_directions()]

    def _give_up(self) -> list[News]:
        self.is_too_fast, self._unexplained = True, 0
        self.belief.forget_phases()
        return ["too fast"]

    def _check_directions(self, surprise: tuple[Complexes, Complexes] | None = None) -> list[News]:
        if self.is_elsewhere or not self.belief.has_new_directions(surprise):
            return []
        self.is_elsewhere = True
        self.belief.forget_directions()
        return ["elsewhere"]
