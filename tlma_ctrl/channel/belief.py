"""What is known of one user's field while the user moves about: a Kalman filter over the amplitudes of plane waves.

A step changes the waves' phases completely and their directions hardly at all. So after a change the filter forgets
the amplitudes, and keeps the power by direction as its prior.

Throughout, `response` is what each wired antenna delivers for each wave, shaped [antennas, directions],
and `gains` is what they delivered for this user in one capture.
"""

from collections import deque
from collections.abc import Iterable

import numpy as np
from scipy.special import chdtri

from tlma_ctrl.channel.base import Complexes, Floats
from tlma_ctrl.channel.directions import Directions

_WIDENING = 0.007  # in the direction cosine
_WIDENINGS_IF_UNSURE = 2.0
_STRAY_SHARE = 0.02  # of the power may come from any direction
_STRAY_SHARE_ON_THE_MOVE = 0.2
_SHARPENINGS = 3
_LEARNING_SHARE, _CAPTURES_TO_LEARN_FROM = 0.25, 3
_MODEL_ERROR = 0.0005  # of the power; the gains and the coupling are not known exactly
_HARMLESS_CHANGE = 0.015  # of the power
_FALSE_ALARMS, _CLEAR_DIFFERENCE = 1e-4, 12.0
_SILENT_SHARE, _SILENT_NOISE_POWERS = 0.01, 2.5
_SMALL_CHANGE = 0.3  # of the power; after a larger one, nothing of the amplitudes is kept
_MOST_CAPTURES_AS_EVIDENCE = 8
_EVIDENCE, _EARLY_EVIDENCE = 3.0, 5.0  # for new directions, in nats
_STRAY_SHARES_COMPARED = 0.003, 0.6  # some of a user's new directions lie among the old ones by chance


def _power(values: Complexes) -> float:
    return float(np.mean(np.abs(values) ** 2))


def _best_factor(model: Complexes, values: Complexes) -> complex:
    """Return the factor that brings `model` nearest to `values`."""
    return complex(np.vdot(model, values) / (np.vdot(model, model).real or 1.0))


def _misfit(model: Complexes, values: Complexes) -> float:
    """Return the power in one value that no multiple of `model` explains."""
    return _power(values - _best_factor(model, values) * model) * len(values) / (len(values) - 1)


class FieldBelief:
    """It starts from samples of the bare field. `noise` is the power in one gain that no field explains.

    With `phase_jumps`, each capture has a phase of its own.
    """

    def __init__(
        self, directions: Directions, positions_mm: Floats, field: Complexes, noise: float, phase_jumps: bool
    ) -> None:
        self._directions, self._noise, self._phase_jumps = directions, noise, phase_jumps
        self._since_change: deque[tuple[Complexes, Complexes]] = deque(maxlen=_MOST_CAPTURES_AS_EVIDENCE)
        self._level, waves = max(_power(field), noise), directions.waves(positions_mm)
        self._shares = np.full(waves.shape[1], 1 / waves.shape[1])  # of the power, by direction
        for _ in range(_SHARPENINGS):
            self._start_afresh(self._prior(1e-3, 0.25))
            self._update(waves, field, noise)
            self._shares = self._present_shares()

    def _present_shares(self) -> Floats:
        powers = np.abs(self.mean) ** 2 + 1e-9 * self._level
        return np.asarray(powers / powers.sum())

    def _prior(self, stray_share: float = _STRAY_SHARE, widenings: float = 1) -> Floats:
        """Return each wave's expected power."""
        shares = self._directions.widened(self._shares, widenings * _WIDENING)
        return self._level * ((1 - stray_share) * shares + stray_share / len(shares))

    def _start_afresh(self, powers: Floats) -> None:
        self.mean, self._covariance = np.zeros(len(powers), dtype=complex), np.diag(powers).astype(complex)

    def _spread(self, response: Complexes, noise: float) -> Complexes:
        """Return the covariance of the gains to come."""
        return np.asarray(response @ self._covariance @ response.conj().T + noise * np.eye(len(response)))

    def _update(self, response: Complexes, gains: Complexes, noise: float) -> None:
        pulls = np.linalg.solve(self._spread(response, noise), response @ self._covariance).conj().T
        self.mean = self.mean + pulls @ (gains - response @ self.mean)
        covariance = self._covariance - pulls @ (response @ self._covariance)
        self._covariance = (covariance + covariance.conj().T) / 2

    def _whitened(self, response: Complexes, gains: Complexes) -> Complexes:
        """Return the predicted and the true gains, in units of what they may differ by if nothing has changed."""
        root = np.linalg.cholesky(self._spread(response, self._noise + _HARMLESS_CHANGE * _power(gains)))
        return np.asarray(np.linalg.solve(root, np.column_stack([response @ self.mean, gains])).T)

    def _by_chance(self, gains: Complexes) -> float:
        """Return how many times its mean a misfit can be by chance."""
        freedom = 2 * (len(gains) - 1)
        return float(chdtri(freedom, _FALSE_ALARMS) / freedom)

    def is_silence(self, gains: Complexes) -> bool:
        return _power(gains) < max(_SILENT_SHARE * self._level, _SILENT_NOISE_POWERS * self._noise)

    def explains(self, response: Complexes, gains: Complexes) -> bool:
        """Return whether the gains are as expected. Another phase or loudness alone is no reason to move."""
        return _misfit(*self._whitened(response, gains)) < self._by_chance(gains)

    def are_alike(self, first: Complexes, second: Complexes) -> bool:
        """Return whether two captures at one layout show the same field."""
        return _misfit(first, second) < self._by_chance(second) * (2 * self._noise + _HARMLESS_CHANGE * _power(second))

    def rescale(self, response: Complexes, gains: Complexes) -> None:
        """Take over the phase and the loudness of a capture at a layout that is known."""
        self.mean = self.mean * _best_factor(response @ self.mean, gains)

    def _in_step(self, response: Complexes, gains: Complexes) -> Complexes:
        """Return the gains at the phase and the loudness of the earlier captures, if they have others."""
        predicted, found = self._whitened(response, gains)
        factor = _best_factor(predicted, found)
        is_clear = abs(factor - 1) ** 2 * np.vdot(predicted, predicted).real > _CLEAR_DIFFERENCE
        if is_clear and abs(factor) > _SILENT_SHARE:  # as when a transmitter has restarted
            return gains / factor
        return np.asarray(gains * np.exp(-1j * np.angle(factor))) if self._phase_jumps else gains

    def learn(self, response: Complexes, gains: Complexes) -> None:
        """Take in a capture at a new layout."""
        gains = self._in_step(response, gains)
        self._update(response, gains, self._noise + _MODEL_ERROR * self._level)
        self._since_change.append((response, gains))

    def _keep_directions(self) -> None:
        """Learn from the field that has just ended, so that the directions follow a user over many steps."""
        if len(self._since_change) >= _CAPTURES_TO_LEARN_FROM:
            self._shares += _LEARNING_SHARE * (self._present_shares() - self._shares)
        self._since_change.clear()

    def change_to(self, response: Complexes, gains: Complexes) -> bool:
        """Forget as much as this capture shows to have changed, and learn from it. Returns whether that was all."""
        self._keep_directions()
        predicted = response @ self.mean
        changed, factor = _misfit(predicted, gains) / _power(gains), _best_factor(predicted, gains)
        usual = float(np.mean(np.abs(response) ** 2 @ self._prior()))
        self._level *= (_power(gains) / usual) ** 0.5  # one capture is a rough measure of loudness
        if is_total := changed > _SMALL_CHANGE:
            self._start_afresh(self._prior())
        else:
            self.mean = factor * self.mean
            self._covariance = abs(factor) ** 2 * self._covariance + np.diag(changed * self._prior())
        self.learn(response, gains)
        return is_total

    def forget_phases(self) -> None:
        """Keep only the directions, and those loosely, of a user who is on the move."""
        self._keep_directions()
        self._start_afresh(self._prior(_STRAY_SHARE_ON_THE_MOVE, _WIDENINGS_IF_UNSURE))

    def _cost(self, captures: Iterable[tuple[Complexes, Complexes]], stray_share: float) -> float:
        """Return the negative log-likelihood that these captures are of one field, at its likeliest loudness."""
        response, gains = map(np.concatenate, zip(*captures, strict=True))
        spread = (response * self._prior(stray_share, _WIDENINGS_IF_UNSURE)) @ response.conj().T
        root = np.linalg.cholesky(spread + (self._noise + _MODEL_ERROR * self._level) * np.eye(len(gains)))
        return float(len(gains) * np.log(_power(np.linalg.solve(root, gains))) + 2 * np.log(root.diagonal().real).sum())

    def has_new_directions(self, surprise: tuple[Complexes, Complexes] | None = None) -> bool:
        """Return whether the captures since the change are far likelier if most waves come from new directions.

        `surprise` is the response and the gains of one more capture, which may instead show a further change.
        """
        if not (captures := list(self._since_change)):
            return False
        old, new = _STRAY_SHARES_COMPARED
        changed_again = np.inf
        if surprise:
            changed_again = self._cost(captures, old) + self._cost([surprise], old)
            captures.append((surprise[0], self._in_step(*surprise) if self._phase_jumps else surprise[1]))
        evidence = min(self._cost(captures, old), changed_again) - self._cost(captures, new)
        return evidence > (_EARLY_EVIDENCE if len(captures) < _CAPTURES_TO_LEARN_FROM else _EVIDENCE)

    def forget_directions(self) -> None:
        """Learn the captures since the change again, as if the waves could come from anywhere."""
        self._shares = np.full_like(self._shares, 1 / len(self._shares))
        self._start_afresh(self._prior())
        for response, gains in self._since_change:
            self._update(response, gains, self._noise + _MODEL_ERROR * self._level)

    def draws(self, count: int, rng: np.random.Generator) -> Complexes:
        """Return amplitudes that the field may have, shaped [directions, count], in pairs on both sides of the mean."""
        root = np.linalg.cholesky(self._covariance + 1e-9 * self._level * np.eye(len(self.mean)))
        real, imaginary = rng.standard_normal((2, len(self.mean), (count + 1) // 2)) / np.sqrt(2)
        errors = root @ (real + 1j * imaginary)
        return np.asarray(self.mean[:, None] + np.hstack([errors, -errors])[:, :count])
