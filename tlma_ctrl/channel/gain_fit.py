"""Fits the users' fields, the receivers' gains and the antennas' coupling together, by maximum likelihood.

A sample is gain[antenna] * turn[user, capture] * field[user](x) + noise. The gains follow from where the antennas'
tracks overlap. Turns, the phases of single captures, and the coupling are kept only if the samples demand them.
A long rail is cut into overlapping stretches that share the gains, so the cost grows in proportion to its length.
Lengths are in wavelengths.
"""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from tlma_ctrl.channel.base import Complexes, Floats, Indices
from tlma_ctrl.channel.coupling import TERMS, FittedCoupling
from tlma_ctrl.channel.coupling_fit import Decoupler
from tlma_ctrl.channel.plane_waves import PlaneWaves

_STRETCH, _OVERLAP = 32, 8
_MOST_SAMPLES_IN_A_PATCH = 3000
_ROUNDS, _ROUNDS_WITH_EQUAL_POWERS = 16, 3
_FIRST_NOISE_SHARE, _LEAST_NOISE_SHARE = 0.01, 1e-7
_LEAST_GAIN_SPREAD = 0.1  # in nepers, about 1 dB
_LONGEST_STEP = 0.5  # in nepers or radians
_USUAL_MISFIT = 3.0  # an antenna that misfits this much more than the median one is trusted less
_NOISE_THAT_MAY_HIDE_JUMPS = 0.03
_STARTS, _ALTERNATIONS = 12, 10
_EVIDENCE_PER_TURN = 3.0  # in nats; chance gives half of one
_MOST_MISFIT_LEFT = 0.4  # turns also mend a little of any other trouble
_EVIDENCE_TO_TRY_COUPLING, _EVIDENCE_FOR_COUPLING = 6.0, 20.0  # in nats; chance gives 3
_LARGEST_USUAL_WEIGHT = 0.3  # of a term of the coupling; this holds it where no spacing tells


class Series(NamedTuple):
    """One user's samples, with a mean power near 1. Antennas and captures are numbered from 0."""

    positions: Floats
    values: Complexes
    counts: Floats  # how many readings each is the mean of
    antennas: Indices
    captures: Indices


class _Patch(NamedTuple):
    user: int
    first: float
    last: float
    rows: Indices  # of the user's series
    series: Series
    waves: PlaneWaves


def _patches(user: int, series: Series) -> list[_Patch]:
    low, high = float(series.positions.min()), float(series.positions.max())
    count = max(math.ceil((high - low - _OVERLAP) / (_STRETCH - _OVERLAP)), 1)
    hop = (high - low - _OVERLAP) / count
    patches = []
    for first in low + hop * np.arange(count):
        last = first + hop + _OVERLAP
        rows = np.flatnonzero(np.abs(series.positions - (first + last) / 2) <= (last - first) / 2 + 1e-6)
        if len(rows) > _MOST_SAMPLES_IN_A_PATCH:
            rows = np.random.default_rng(0).choice(rows, _MOST_SAMPLES_IN_A_PATCH, replace=False)
        if len(rows):
            part = Series(*(column[rows] for column in series))  # type: ignore[arg-type]
            patches.append(_Patch(user, first, last, rows, part, PlaneWaves(part.positions, first, last)))
    return patches


def _by_label(values: Complexes, labels: Indices) -> tuple[Indices, Complexes]:
    """Return the labels that occur, and a column for each that holds its values alone."""
    present = np.unique(labels)
    return present, values[:, None] * (labels[:, None] == present)


def _best_phases(form: Complexes) -> Floats:
    """Return phases whose unit vector u makes u^H form u small."""
    sizes, vectors = np.linalg.eigh(form)
    inverse = (vectors / np.maximum(sizes, 1e-9 * sizes[-1])) @ vectors.conj().T
    phases = np.angle(vectors[:, 0])
    for _ in range(20):  # on a long rail the lowest eigenvector is sure of one part only
        phases = np.angle(inverse @ np.exp(1j * phases))
    return np.asarray(phases)


class GainFit:
    """Get one from `fit_gains`. It holds the corrections, which are the inverses of gains and turns."""

    def __init__(self, users: Sequence[Series], antennas: int, captures: int) -> None:
        self._users = users
        self._decoupler: Decoupler | None = None
        self._patches = [patch for user, series in enumerate(users) for patch in _patches(user, series)]
        self._nepers, self._phases = np.zeros(antennas), np.zeros(antennas)
        self._turns = np.zeros((len(users), captures))
        self._samples = sum(np.bincount(patch.series.antennas, minlength=antennas) for patch in self._patches)
        self.noise_shares = np.full(len(users), _FIRST_NOISE_SHARE)
        self.distrust = np.ones(antennas)  # each antenna's noise, relative to the usual
        self.with_turns = False
        labels = np.concatenate([series.antennas for series in users])
        powers = np.bincount(labels, np.concatenate([np.abs(series.values) ** 2 for series in users]))
        self._nepers = -np.log(np.maximum(powers / np.bincount(labels), 1e-30)) / 2
        self._condition()

    @property
    def gains(self) -> Complexes:
        return np.asarray(np.exp(-self._nepers - 1j * self._phases))

    @property
    def coupling(self) -> FittedCoupling | None:
        return self._decoupler.coupling if self._decoupler else None

    def couple(self, coupling: FittedCoupling | None) -> None:
        """Go on from this coupling. Every user must have been sampled at the same places."""
        series = self._users[0]
        self._decoupler = Decoupler(series.positions, series.captures, coupling) if coupling else None

    def start_from(self, earlier: "GainFit") -> None:
        """Take over what was fitted to the same antennas in fewer captures."""
        self._nepers, self._phases = earlier._nepers.copy(), earlier._phases.copy()
        self.with_turns = earlier.with_turns
        self.couple(earlier.coupling)
        if self.with_turns:
            self.align_captures()

    @property
    def turns(self) -> Floats:
        """Each capture's phase in radians, shaped [users, captures]."""
        return -self._turns

    def field(self, positions: Floats) -> Complexes:
        """Return the bare field, shaped [positions, users]. Each stretch fades into the next."""
        total = np.zeros((len(positions), len(self.noise_shares)), dtype=complex)
        weights = np.full(total.shape, 1e-300)
        for patch in self._patches:
            depth = np.minimum(positions - patch.first, patch.last - positions) / _OVERLAP
            near = depth > -1
            weight = np.exp(8 * np.minimum(depth[near], 1))
            total[near, patch.user] += weight * patch.waves.field(positions[near])
            weights[near, patch.user] += weight
        return np.asarray(total / weights)

    def _equalised(self, user: int, series: Series) -> Complexes:
        """Return the samples with the gains and turns taken out."""
        phases = self._phases[series.antennas] + self._turns[user, series.captures]
        return np.asarray(series.values * np.exp(self._nepers[series.antennas] + 1j * phases))

    def _corrected(self, patch: _Patch) -> Complexes:
        """Return the patch's samples of the bare field."""
        if self._decoupler:
            return self._decoupler.bare(self._equalised(patch.user, self._users[patch.user]), patch.rows)
        return self._equalised(patch.user, patch.series)

    def _condition(self) -> None:
        for patch in self._patches:
            weights = patch.series.counts / self.distrust[patch.series.antennas]
            patch.waves.condition(weights, self.noise_shares[patch.user])

    def cost(self) -> float:
        """Return the negative log-likelihood of the samples."""
        parts = (
            each.waves.form(self._corrected(each)[:, None]).real.sum() + each.waves.log_det for each in self._patches
        )
        return float(sum(parts) - 2 * np.sum(self._samples * self._nepers))

    @property
    def cost_per_sample(self) -> float:
        return self.cost() / float(np.sum(self._samples))

    def align_antennas(self) -> None:
        form = np.zeros((len(self._phases),) * 2, dtype=complex)
        for patch in self._patches:
            present, columns = _by_label(self._corrected(patch), patch.series.antennas)
            form[np.ix_(present, present)] += patch.waves.form(columns)
        self._phases += _best_phases(form)

    def align_captures(self) -> None:
        users, captures = self._turns.shape
        forms = np.zeros((users, captures, captures), dtype=complex)
        for patch in self._patches:
            present, columns = _by_label(self._corrected(patch), patch.series.captures)
            forms[patch.user][np.ix_(present, present)] += patch.waves.form(columns)
        self._turns += [_best_phases(form + np.diag(form.diagonal() == 0) * form.trace()) for form in forms]

    def search_turns(self) -> None:
        """Find the phases of antennas and captures together. The likelihood has many peaks, so try several starts."""
        self.with_turns, rng, found = True, np.random.default_rng(0), []
        for _ in range(_STARTS):
            self._phases, self._turns = rng.uniform(-np.pi, np.pi, len(self._phases)), np.zeros_like(self._turns)
            for _ in range(_ALTERNATIONS):
                self.align_captures()
                self.align_antennas()
            found.append((self.cost(), self._phases, self._turns))
        _, self._phases, self._turns = min(found, key=lambda each: each[0])

    def _changes(self, patch: _Patch, corrected: Complexes, size: int) -> tuple[Indices, Complexes]:
        """Return the unknowns that bear on a patch, and for each a column with the corrected samples' derivative."""
        antennas, captures = len(self._phases), self._turns.shape[1]
        present, by_antenna = _by_label(corrected, patch.series.antennas)
        places, changes = [], []
        if self._decoupler:
            whole = self._users[patch.user]
            samples = self._equalised(patch.user, whole)
            by_antenna = self._decoupler.bare(samples[:, None] * (whole.antennas[:, None] == present), patch.rows)
            places.append(np.arange(size - 2 * TERMS, size))
            changes.append(self._decoupler.changes(samples, patch.rows))
        if self.with_turns:
            taken, by_capture = _by_label(corrected, patch.series.captures)
            places.append(2 * antennas + patch.user * captures + taken)
            changes.append(1j * by_capture)
        return np.concatenate([present, antennas + present, *places]), np.hstack(
            [by_antenna, 1j * by_antenna, *changes]
        )

    def next_step(self) -> tuple[Floats, float]:
        """Return a Gauss-Newton step in the nepers, phases, turns and coupling, and the cost that it should save."""
        antennas = len(self._phases)
        size = 2 * antennas + (self._turns.size if self.with_turns else 0) + (2 * TERMS if self._decoupler else 0)
        curvature, slope = np.zeros((size, size)), np.zeros(size)
        for patch in self._patches:
            corrected = self._corrected(patch)
            at, changes = self._changes(patch, corrected, size)
            form = patch.waves.form(np.column_stack([changes, corrected])).real
            curvature[np.ix_(at, at)] += form[:-1, :-1]
            slope[at] += form[:-1, -1]
        # Where the tracks do not overlap, the gains are taken to be as alike as they are elsewhere.
        offsets = self._nepers - np.median(self._nepers)
        pull = 1 / (2 * max(float(np.mean(offsets**2)), _LEAST_GAIN_SPREAD**2))
        slope[:antennas] += pull * offsets - self._samples
        damping = np.full(size, 1e-3)
        damping[:antennas] += pull + self._samples
        if self.coupling:
            weights = np.array(self.coupling.weights)
            damping[-2 * TERMS :] = _LARGEST_USUAL_WEIGHT**-2
            slope[-2 * TERMS :] += np.concatenate([weights.real, weights.imag]) * _LARGEST_USUAL_WEIGHT**-2
        step = -np.linalg.solve(curvature + np.diag(damping), slope)
        return np.asarray(step), float(-slope @ step)

    def _improve_corrections(self) -> None:
        step, antennas = self.next_step()[0], len(self._phases)
        step *= min(1.0, _LONGEST_STEP / max(np.abs(step).max(), 1e-300))
        self._nepers += step[:antennas]
        self._phases += step[antennas : 2 * antennas]
        if self.with_turns:
            self._turns += step[2 * antennas :][: self._turns.size].reshape(self._turns.shape)
        if self._decoupler:
            self._decoupler.improve(step[-2 * TERMS :])

    def _learn_noise(self) -> None:
        errors, spare = np.zeros((2, len(self.noise_shares)))
        misfits = np.zeros(len(self.distrust))
        for patch in self._patches:
            series = patch.series
            left = series.counts * np.abs(patch.waves.estimate(self._corrected(patch))) ** 2
            errors[patch.user] += np.sum(left / self.distrust[series.antennas])
            spare[patch.user] += len(left) - patch.waves.waves_used
            misfits += np.bincount(series.antennas, left / self.noise_shares[patch.user], len(misfits))
        self.noise_shares = np.maximum(errors / np.maximum(spare, 1e-3), _LEAST_NOISE_SHARE)
        misfits /= np.maximum(self._samples, 1)
        self.distrust = np.maximum(misfits / (_USUAL_MISFIT * max(float(np.median(misfits)), 0.1)), 1.0)

    def refine(self) -> None:
        for done in range(_ROUNDS):
            self._improve_corrections()
            self._learn_noise()
            if done >= _ROUNDS_WITH_EQUAL_POWERS:
                for patch in self._patches:
                    patch.waves.learn_powers()
            self._condition()
        for patch in self._patches:
            patch.waves.estimate(self._corrected(patch))


def _coupled_if_likelier(fit: GainFit, fresh: GainFit) -> GainFit:
    """Return `fit`, or else `fresh` refined with coupling: the waves that `fit` has learnt mimic some of it."""
    if fit.coupling:
        return fit
    savings = {}
    for sign in (-1, 1):
        fit.couple(FittedCoupling((0j,) * TERMS, sign))
        savings[fit.coupling] = fit.next_step()[1]
    fit.couple(None)
    if max(savings.values()) < _EVIDENCE_TO_TRY_COUPLING:
        return fit
    fresh.start_from(fit)
    fresh.couple(max(savings, key=savings.__getitem__))
    fresh.refine()
    return fresh if fit.cost() - fresh.cost() > _EVIDENCE_FOR_COUPLING else fit


def fit_gains(
    users: Sequence[Series],
    antennas: int,
    captures: int,
    *,
    may_turn: bool,
    may_couple: bool = False,
    earlier: GainFit | None = None,
) -> GainFit:
    """Return the likeliest fit. Given an `earlier` one to fewer captures, go on from that, which is quicker."""

    def settled(fit: GainFit) -> GainFit:
        return _coupled_if_likelier(fit, GainFit(users, antennas, captures)) if may_couple else fit

    with threadpool_limits(1):  # the matrices are small
        steady = GainFit(users, antennas, captures)
        if earlier:
            steady.start_from(earlier)
        else:
            steady.align_antennas()
        rivals = [copy.deepcopy(steady)] if may_turn and not earlier else []
        steady.refine()
        steady = settled(steady)
        if not rivals:
            return steady
        if steady.coupling:
            rivals[0].start_from(steady)
        rivals[0].with_turns = True
        if steady.noise_shares.min() > _NOISE_THAT_MAY_HIDE_JUMPS:
            rivals.append(GainFit(users, antennas, captures))
            rivals[1].search_turns()
        for rival in rivals:
            rival.refine()
        best = min(rivals, key=GainFit.cost)
        is_likelier = steady.cost() - best.cost() > _EVIDENCE_PER_TURN * best.turns.size
        explains_it = (best.noise_shares / steady.noise_shares).min() < _MOST_MISFIT_LEFT
        return settled(best) if is_likelier and explains_it else steady
