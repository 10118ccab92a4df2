"""Builds the simulated room that `radio.simulated.room` describes."""

from typing import TYPE_CHECKING

from tlma_ctrl.config.schema.simulated_radio import Room, RoomEvent
from tlma_ctrl.errors import InputError
from tlma_ctrl.simulation.bundled import simulator_module

if TYPE_CHECKING:
    from simulators import room as rooms
else:
    rooms = simulator_module("room")


def _action(event: RoomEvent, wavelength_mm: float) -> rooms.Action:
    action = rooms.Action("relocate", event.at, event.user and event.user - 1, every_s=event.every)
    if event.step:
        return action._replace(kind="walk", length_mm=event.step.mm(wavelength_mm))
    if event.walk:
        length_mm = event.walk.mm(wavelength_mm)
        return action._replace(kind="walk", length_mm=length_mm, duration_s=length_mm / event.speed.mm(wavelength_mm))
    if event.silent is not None:
        return action._replace(kind="silence", duration_s=event.silent)
    return action if event.shadow is None else action._replace(kind="shadow", duration_s=event.shadow)


def simulated_room(section: Room, wavelength_mm: float, seed: int) -> rooms.Room:
    """Return the room at its time 0. Raises InputError if its keys contradict each other."""
    nearest_mm, farthest_mm = section.nearest.mm(wavelength_mm), section.farthest.mm(wavelength_mm)
    if nearest_mm > farthest_mm:
        raise InputError(
            f"radio.simulated.room: nearest is {nearest_mm:g} mm and farthest only {farthest_mm:g} mm; raise farthest"
        )
    actions = [_action(event, wavelength_mm) for event in section.events]
    for number, action in enumerate(actions, start=1):
        if action.every_s and action.duration_s > action.every_s * (1 + 1e-9):
            raise InputError(
                f"radio.simulated.room.events: event {number} lasts {action.duration_s:g} s, "
                f"so it cannot happen every {action.every_s:g} s; raise every"
            )
    return rooms.Room(
        rooms.RoomSpec(section.users, section.paths, nearest_mm, farthest_mm, wavelength_mm, actions, seed)
    )
