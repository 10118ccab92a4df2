"""Finds each scheme's best layout in a surveyed room. Nothing here moves the rig."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from tlma_ctrl.api.measuring import planner_from
from tlma_ctrl.api.plans import problem_of
from tlma_ctrl.channel.base import Channel, Floats
from tlma_ctrl.channel.rate import sum_rate
from tlma_ctrl.config.experiment import allowed_steps, antenna_rules
from tlma_ctrl.config.model import Config
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import Geometry, Layout
from tlma_ctrl.optimizer.anneal import annealed_layouts
from tlma_ctrl.optimizer.problem import Problem
from tlma_ctrl.optimizer.run import optimize
from tlma_ctrl.optimizer.split import least_travel_split
from tlma_ctrl.optimizer.threads import one_thread
from tlma_ctrl.sounding.results import as_pairs
from tlma_ctrl.sounding.sounder import Sounder
from tlma_ctrl.study.compare.record import Scheme, SchemeName, stored

_SAME_PLACE_WAVELENGTHS = 0.01


def nearest_layout(problem: Problem, antennas_mm: Sequence[float]) -> Layout:
    """Return the allowed layout whose antennas are nearest to those places, by least squares."""
    axes, (matrix, floors) = np.eye(len(problem.start)), problem.constraints
    matrix, floors = np.vstack([matrix, axes, -axes]), np.concatenate([floors, problem.low, -problem.high])
    to_antennas = problem.antennas_mm(axes)

    def misfit(x: Floats) -> tuple[float, Floats]:
        errors_mm = x @ to_antennas - antennas_mm
        return float(errors_mm @ errors_mm) / 2, to_antennas @ errors_mm

    found = minimize(
        misfit,
        problem.stay,
        jac=True,
        method="SLSQP",
        constraints=LinearConstraint(matrix, floors),
        options={"maxiter": 500, "ftol": 1e-9},
    )
    return problem.layout(problem.buildable(least_travel_split(problem, problem.repair(found.x))))


def with_elements_packed(config: Config, start: Layout) -> Layout:
    """Return `start` with the elements as in the packed layout, or as near to that as `spacing` and `freeze` allow."""
    geometry = config.rig.geometry
    offsets_mm = np.array(geometry.packed().d_mm)
    stretch = max(antenna_rules(config.rig, config.optimizer).spacing_mm / geometry.rows()[1].pitch_mm, 1)
    offsets_mm += (stretch - 1) * (offsets_mm - offsets_mm.mean())
    return allowed_steps(config.rig, config.optimizer, start).snap(Layout(start.q_mm, offsets_mm))


def _is_single_layer(geometry: Geometry) -> bool:
    """Return whether each antenna of the rig can already go anywhere between its neighbours."""
    carriages, elements, *_ = geometry.rows(clearance=False)
    if geometry.subarrays == 1 and not carriages.has_room:
        return True
    return geometry.elements_per_subarray == 1 and not elements.has_room


class SchemePlanner:
    """Plans the schemes from one start. Raises InputError at once if the config's limits leave one no layout."""

    def __init__(self, names: Sequence[SchemeName], start: Layout, config: Config, sounder: Sounder) -> None:
        self._names, self._start, self._config, self._sounder = names, start, config, sounder
        self._free = planner_from(start, config, sounder)
        self._found: list[Layout] = []
        self.shortfalls: list[str] = []
        if "array-wise" in names:
            packed = replace(config, optimizer=replace(config.optimizer, freeze=(*config.optimizer.freeze, "elements")))
            self._packed = planner_from(with_elements_packed(config, start), packed, sounder)

    def schemes(self, channel: Channel) -> list[Scheme]:
        """Return each scheme at its best layout for the surveyed channel."""
        ways = {
            "fixed": self._fixed,
            "array-wise": self._array_wise,
            "two-layer": self._two_layer,
            "single-layer": self._single_layer,
        }
        assert self._sounder.first
        wired, schemes = np.array(self._sounder.first.antennas) - 1, []
        with one_thread():
            problem = problem_of(replace(self._config, channel=channel), self._start)
            for name in self._names:
                try:
                    found, note = ways[name](problem)
                except InputError as error:
                    raise InputError(f"{name}: {error}") from error
                antennas_mm = list(found.antennas_mm if isinstance(found, Layout) else found)
                self._found += [found] if isinstance(found, Layout) else []
                schemes.append(
                    Scheme(
                        name=name,
                        layout=stored(found) if isinstance(found, Layout) else None,
                        antennas_mm=antennas_mm,
                        predicted_gains=as_pairs(channel.heard(antennas_mm)[wired]),
                        note=note,
                    )
                )
        return schemes

    def _miss_mm(self, layout: Layout, antennas_mm: Sequence[float]) -> float:
        """Return how far the antenna that is furthest from its wanted place is, or 0 if none is far enough to tell."""
        miss_mm = float(np.abs(np.subtract(layout.antennas_mm, antennas_mm)).max())
        return miss_mm if miss_mm > _SAME_PLACE_WAVELENGTHS * self._config.rig.geometry.wavelength_mm else 0.0

    def _fixed(self, problem: Problem) -> tuple[Layout, str]:
        true_mm = problem.geometry.fixed_array_mm()
        layout = nearest_layout(problem, true_mm)
        if not (miss_mm := self._miss_mm(layout, true_mm)):
            return layout, ""
        note = (
            "the rig cannot form a centred half-wavelength array. The nearest layout is "
            f"{np.ptp(layout.antennas_mm):.1f} mm long where the true array is {np.ptp(true_mm):.1f} mm, "
            f"and its antennas are up to {miss_mm:.1f} mm from their places"
        )
        if problem.channel.covers(true_mm[0], true_mm[-1]):
            note += f". The survey predicts {sum_rate(problem.channel, true_mm):.3f} bit/s/Hz for the true array"
        return layout, note

    def _array_wise(self, problem: Problem) -> tuple[Layout, str]:
        planned = self._packed.best(problem.channel)
        self.shortfalls += [f"array-wise: {text}" for text in planned.shortfalls]
        layout = planned.plan.target
        if self._miss_mm(layout, Layout(layout.q_mm, problem.geometry.packed().d_mm).antennas_mm):
            return layout, "optimizer.spacing, optimizer.freeze or the motors' travel keeps the elements from packing"
        return layout, self._frozen_note()

    def _two_layer(self, problem: Problem) -> tuple[Layout, str]:
        planned = self._free.best(problem.channel)
        rates = [problem.rate(problem.flatten(each)) for each in (planned.plan.target, *self._found)]
        # A search that proves nothing may miss what a scheme with less freedom found.
        if problem.receivers and not self._config.optimizer.limits_travel and max(rates) > rates[0]:
            planned = self._free.best(problem.channel, self._found)
        self.shortfalls += [f"two-layer: {text}" for text in planned.shortfalls]
        return planned.plan.target, self._frozen_note()

    def _frozen_note(self) -> str:
        frozen = self._config.optimizer.freeze
        return f"optimizer.freeze holds {', '.join(frozen)} at the start" if frozen else ""

    def _free_places_mm(self, problem: Problem) -> list[float]:
        """Return the best places for antennas that each have a carriage, just long enough to keep min_spacing."""
        own, settings, check = problem.geometry, self._config.optimizer, self._sounder.session.stops.check
        pitch_mm = own.min_spacing_mm
        start, *stricter = (
            Layout(np.array(each.antennas_mm) - pitch_mm / 2, [[pitch_mm / 2]] * own.antennas)
            for each in (self._start, *self._found)
        )
        geometry = Geometry(own.wavelength_mm, own.length_mm, own.antennas, 1, pitch_mm, pitch_mm)
        single = Problem(geometry, problem.channel, start, None, problem.rules, problem.objective)
        near = [single.flatten(each) for each in stricter]
        if problem.receivers and settings.method == "certified":
            near += annealed_layouts(single, settings.effort or 1.0, settings.seed, check)
        solution = optimize(single, settings, lambda _: check(), near)
        if solution.interrupt:
            raise solution.interrupt
        self.shortfalls += [f"single-layer: {text}" for text in solution.shortfalls]
        return list(solution.layout.antennas_mm)

    def _single_layer(self, problem: Problem) -> tuple[Layout | Sequence[float], str]:
        """Return a layout if the rig can take the best places for antennas with a motor each, or else those places."""
        if _is_single_layer(problem.geometry):
            return (self._found[-1], "") if "two-layer" in self._names else self._two_layer(problem)
        antennas_mm = self._free_places_mm(problem)
        layout = nearest_layout(problem, antennas_mm)
        if self._miss_mm(layout, antennas_mm):
            return antennas_mm, "this rig cannot take its layout, so its rate and travel are predicted from the survey"
        return layout, ""
