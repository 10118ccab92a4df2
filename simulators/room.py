"""A room whose users step, walk and pause. Lengths are in mm, with the rail along the real axis and its centre at 0.

A user is heard from several point sources: the person, and the mirror images that the walls make of them.
Each sends a spherical wave. When the person moves, every image moves as far, each in a direction of its own.
"""

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

_Complexes = NDArray[np.complex128]

_WIDEST_ANGLE_RAD = 1.2  # from straight ahead
_SHARE_IN_SHADOW, _SHADOW_AMPLITUDE = 0.5, 0.2


class Action(NamedTuple):
    """One thing that a user does, or all of them if `user` is None. Between actions they stand still.

    A `walk` of no duration is a step. To `relocate` is to get new sources. In a `shadow`, someone else is in the way.
    """

    kind: Literal["walk", "relocate", "silence", "shadow"]
    at_s: float
    user: int | None = None  # from 0
    length_mm: float = 0.0
    duration_s: float = 0.0
    every_s: float | None = None


class RoomSpec(NamedTuple):
    users: int
    paths: int
    nearest_mm: float
    farthest_mm: float
    wavelength_mm: float
    actions: Sequence[Action] = ()
    seed: int = 0


class _Effect(NamedTuple):
    """What an action that is under way does to each source, shaped [users, paths]."""

    began_s: float
    duration_s: float
    shifts_mm: _Complexes  # by its end
    factors: _Complexes  # on the amplitudes, while it lasts


def _occasions(action: Action) -> Iterator[Action]:
    for count in itertools.count() if action.every_s else [0]:
        yield action._replace(at_s=action.at_s + count * (action.every_s or 0))


class Room:
    """Its time only runs forwards: `advance` it, and then ask for its `gains`."""

    def __init__(self, spec: RoomSpec) -> None:
        self._spec, self._rng, self._shape = spec, np.random.default_rng([spec.seed, 2]), (spec.users, spec.paths)
        self._places_mm, self._amplitudes = self._new_sources()
        self._script = heapq.merge(*map(_occasions, spec.actions), key=lambda action: action.at_s)
        self._next, self._effects, self._now_s = next(self._script, None), list[_Effect](), 0.0

    def _new_sources(self) -> tuple[_Complexes, _Complexes]:
        spec, rng = self._spec, self._rng
        angles = np.pi / 2 + rng.uniform(-_WIDEST_ANGLE_RAD, _WIDEST_ANGLE_RAD, self._shape)
        places_mm = rng.uniform(spec.nearest_mm, spec.farthest_mm, self._shape) * np.exp(1j * angles)
        real, imaginary = rng.standard_normal((2, *self._shape)) / math.sqrt(2 * spec.paths)
        return places_mm.astype(complex), (real + 1j * imaginary) * np.abs(places_mm)

    def _outside_mm(self, places_mm: _Complexes) -> NDArray[np.float64]:
        """Return how far each place lies beyond the part of the room that sources are kept in."""
        distances_mm, spec = np.abs(places_mm), self._spec
        sideways_mm = (np.abs(np.angle(places_mm / 1j)) - _WIDEST_ANGLE_RAD) * distances_mm
        return np.asarray(
            np.max([spec.nearest_mm - distances_mm, distances_mm - spec.farthest_mm, sideways_mm], axis=0).clip(0)
        )

    def begin(self, action: Action) -> None:
        """Start an action, at a time that is not in the past."""
        self._finish(action.at_s)
        chosen = np.zeros(self._shape, dtype=bool)
        chosen[slice(None) if action.user is None else action.user] = True
        shifts_mm, factors = np.zeros(self._shape, dtype=complex), np.ones(self._shape, dtype=complex)
        if action.kind == "walk":
            shifts_mm = chosen * action.length_mm * np.exp(2j * np.pi * self._rng.random(self._shape))
            onwards_mm, back_mm = (self._outside_mm(self._places_mm + sign * shifts_mm) for sign in (1, -1))
            shifts_mm[back_mm < onwards_mm] *= -1
        elif action.kind == "relocate":
            self._places_mm[chosen], self._amplitudes[chosen] = (each[chosen] for each in self._new_sources())
        elif action.kind == "silence":
            factors[chosen] = 0
        else:  # a little of a shadowed wave bends round the body, by a longer way
            bent = _SHADOW_AMPLITUDE * np.exp(2j * np.pi * self._rng.random(self._shape))
            factors = np.where(chosen & (self._rng.random(self._shape) < _SHARE_IN_SHADOW), bent, 1)
        self._effects.append(_Effect(action.at_s, action.duration_s, shifts_mm, factors))
        self._finish(action.at_s)

    def _finish(self, time_s: float) -> None:
        self._now_s = max(self._now_s, time_s)
        under_way = []
        for effect in self._effects:
            if effect.began_s + effect.duration_s > self._now_s:
                under_way.append(effect)
            else:
                self._places_mm += effect.shifts_mm
        self._effects = under_way

    def advance(self, time_s: float) -> None:
        while self._next and self._next.at_s <= time_s:
            self.begin(self._next)
            self._next = next(self._script, None)
        self._finish(time_s)

    def gains(self, positions_mm: NDArray[np.float64]) -> _Complexes:
        """Return each user's field now, shaped [*positions, users]. Its mean power is about 1."""
        places_mm, amplitudes = self._places_mm, self._amplitudes
        for effect in self._effects:
            places_mm = places_mm + effect.shifts_mm * (self._now_s - effect.began_s) / effect.duration_s
            amplitudes = amplitudes * effect.factors
        ways_mm = np.abs(positions_mm[..., None, None] - places_mm)
        waves = amplitudes / ways_mm * np.exp(-2j * np.pi * ways_mm / self._spec.wavelength_mm)
        return np.asarray(waves.sum(axis=-1))
