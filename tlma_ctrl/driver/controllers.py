"""All of a rig's controllers as one: reading them, and stopping them whatever has failed."""

from collections.abc import Iterable, Mapping, Sequence

from tlma_ctrl.controllers.adapter import Adapter, Reading
from tlma_ctrl.controllers.transport.connection import WAIT_SLICE_S, Clock
from tlma_ctrl.driver.jitter import JitterFilter
from tlma_ctrl.errors import AxisFault, TlmaError
from tlma_ctrl.spec.rig import Axis

_MOST_REREADS = 8
_STANDSTILL_TIMEOUT_S = 5.0


def _in_words(error: BaseException) -> str:
    return str(error) if isinstance(error, TlmaError) else f"stopping it failed with {error!r}"


def stop_all(adapters: Iterable[Adapter], clock: Clock, braking_s: float = 0.0) -> dict[str, str]:
    """Stop every motor and wait for standstill. Returns, by controller, why it could not be confirmed."""
    unconfirmed: dict[str, str] = {}
    waiting = list(adapters)
    give_up_s = clock.now() + _STANDSTILL_TIMEOUT_S + 2 * braking_s
    while waiting:
        # Every port hears the stop before any is waited on, and several times: it can be lost or come too early.
        for adapter in waiting * 3:
            try:
                adapter.send_stop()
            except BaseException as error:
                unconfirmed.setdefault(adapter.link.name, _in_words(error))
        for adapter in list(waiting):
            name = adapter.link.name
            try:
                if name in unconfirmed or not any(
                    adapter.any_moving() for _ in range(1 if adapter.has_strong_checksum else 2)
                ):
                    waiting.remove(adapter)
                elif clock.now() > give_up_s:
                    unconfirmed[name] = f"{adapter.link.title} still moves after being told to stop. Cut its power"
            except BaseException as error:
                unconfirmed[name] = _in_words(error)
        if waiting:
            clock.sleep(2 * WAIT_SLICE_S)
    return unconfirmed


class Controllers:
    def __init__(self, adapters: Mapping[str, Adapter]) -> None:
        self.adapters, self.jitter = adapters, JitterFilter()

    def of(self, axis: Axis) -> Adapter:
        return self.adapters[axis.controller]

    def _by_adapter(self, axes: Sequence[Axis]) -> list[tuple[Adapter, list[Axis]]]:
        groups: dict[str, list[Axis]] = {}
        for axis in axes:
            groups.setdefault(axis.controller, []).append(axis)
        return [(self.adapters[name], group) for name, group in groups.items()]

    def read_once(self, axes: Sequence[Axis]) -> dict[str, Reading]:
        """Return one reading of each of `axes`, which may be damaged if its link has no strong checksum."""
        return {
            name: self.jitter.steadied(adapter.axes[name], reading)
            for adapter, group in self._by_adapter(axes)
            for name, reading in adapter.read(group).items()
        }

    def read(self, axes: Sequence[Axis]) -> dict[str, Reading]:
        """Readings that can be acted on: without a strong checksum, an axis at rest must read the same twice."""
        readings = self.read_once(axes)
        doubtful = [axis for axis in axes if not self.of(axis).has_strong_checksum]
        for _ in range(_MOST_REREADS):
            if not doubtful:
                return readings
            earlier, readings = readings, readings | self.read_once(doubtful)
            doubtful = [axis for axis in doubtful if not _confirms(axis, readings[axis.name], earlier[axis.name])]
        raise AxisFault(doubtful[0].name, "reads differently each time; its link is too noisy")

    def switches(self, axes: Sequence[Axis]) -> dict[str, bool | None]:
        closed = {
            name: each for adapter, group in self._by_adapter(axes) for name, each in adapter.switches(group).items()
        }
        return {axis.name: closed[axis.name] for axis in axes}


def _confirms(axis: Axis, reading: Reading, earlier: Reading) -> bool:
    near = abs(reading.steps - earlier.steps) <= 2 * axis.tolerance_steps
    return reading.moving or (near and reading._replace(steps=earlier.steps) == earlier)
