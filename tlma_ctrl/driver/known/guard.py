"""Compares a config with the hardware that answers, and remembers the rig once it is homed."""

import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from tlma_ctrl.controllers.adapter import Adapter
from tlma_ctrl.driver.known.boards import Board, same_board
from tlma_ctrl.driver.known.cabling import cabling_changes, rightful_owners
from tlma_ctrl.driver.known.messages import another_rig_message, change_message, damage_message, swap_message
from tlma_ctrl.driver.known.store import KnownRig, KnownRigStore
from tlma_ctrl.driver.plugs import Plug
from tlma_ctrl.driver.wiring import Wiring
from tlma_ctrl.errors import InputError
from tlma_ctrl.hardware.changes import metal_changes, pinning_lines, with_loosest_limits
from tlma_ctrl.spec.rig import Controller, RigSpec


@dataclass(frozen=True)
class KnownRigOptions:
    store: KnownRigStore
    config: Path | None = None  # the last resort for finding boards that have no name
    new_rig: bool = False  # the user confirms that the config is right, whatever is remembered


class Guard:
    def __init__(
        self, spec: RigSpec, wiring: Wiring, known: KnownRigOptions | None, warn: Callable[[str], None]
    ) -> None:
        self._spec, self._wiring, self._known, self._warn = spec, wiring, known, warn
        self._config = str(known.config.resolve()) if known and known.config else None
        self._adapters: Mapping[str, Adapter] = {}
        self._plugs: dict[str, Plug] = {}
        self._agreeing: KnownRig | None = None
        self._to_home: set[str] = set()  # before the positions of a new rig may be believed
        self._remembered = False

    @property
    def needs_homing(self) -> bool:
        return bool(self._to_home)

    @property
    def knows_rig(self) -> bool:
        return self._agreeing is not None

    def trusts(self, axis: str) -> bool:
        """Whether its controller's word that it is homed may be taken."""
        return axis not in self._to_home

    def judge(self, adapters: Mapping[str, Adapter]) -> str | None:
        """What forbids motion, with the ways out. `adapters` are the connected ones, and may be only some."""
        self._adapters = adapters
        if self._known and self._known.new_rig:
            self._to_home = set(self._spec.by_name)
            return None
        return self._contradiction()

    def _contradiction(self) -> str | None:
        boards = self._boards()
        owners = {name: other for name, each in self._adapters.items() if (other := each.identify().homed_as)}
        try:
            records = self._records(boards)
            another_rig = self._is_another_rig(boards, records)
        except InputError as error:
            return damage_message(str(error))
        for known in records:
            owners = rightful_owners(boards, known.boards) | owners
        if any(name != owner for name, owner in owners.items()):
            return swap_message(owners, self._wiring.labels, all_answered=len(boards) == len(self._spec.controllers))
        if another_rig:
            return another_rig_message(records[0].config)
        for known in records:
            if changes := [*metal_changes(known.rig, self._spec), *cabling_changes(boards, known.boards)]:
                return change_message(changes, pinning_lines(known.rig, self._spec))
        self._agreeing = records[0] if records else None
        return None

    def _config_keys(self) -> list[str]:
        return [f"config {self._config}"] if self._config else []

    def _is_another_rig(self, boards: Mapping[str, Board], records: list[KnownRig]) -> bool:
        """Whether these boards belong to another config, and this config to other boards."""
        if not records or any(known.config in (None, self._config) for known in records):
            return False
        own = [known for key in self._config_keys() if (known := self._read(key, next(iter(boards.values()))))]
        usual = [board for known in own for board in known.boards.values()]
        if any(board.plug.pseudo and self._wiring.plug_of(board.plug.device) != board.plug for board in usual):
            return False  # that simulator is gone
        pairs = [(now, then) for now in boards.values() for then in usual if now.protocol == then.protocol]
        told = [same_board(now, then) for now, then in pairs]
        if any(now.plug.pseudo for now, _ in pairs):  # both still run, so their terminals tell them apart
            return not any(told)
        return False in told and True not in told

    def judge_plugs(self) -> str | None:
        """Before a port is opened: whether it is known to lead to another family, which our bytes could upset."""
        if not self._known or self._known.new_rig:
            return None
        boards = {each.name: self._unasked(each) for each in self._spec.controllers}
        try:
            records = [self._read(board.plug.id, board) for board in boards.values() if board.plug.id]
        except InputError:
            return None  # `judge` says so, if it needs that record
        for known in filter(None, records):
            owners = rightful_owners(_plugs_alone(boards), _plugs_alone(known.boards))
            if any(boards[name].protocol != boards[owner].protocol for name, owner in owners.items()):
                return swap_message(owners, self._wiring.labels, all_answered=False)
        return None

    def homed(self, axes: Collection[str], whole_rig_known: bool) -> None:
        self._to_home.difference_update(axes)
        if whole_rig_known and not self._to_home:
            self.remember()

    def remember(self) -> None:
        """Call it only while the whole rig is homed. Failing to write must not keep anybody from the rig."""
        if self._remembered or not self._known:
            return
        boards, self._remembered = self._boards(), True
        rig = self._spec if self._agreeing is None else with_loosest_limits(self._agreeing.rig, self._spec)
        keys = {
            (key, board.plug.pseudo): None
            for board in boards.values()
            for key in (*board.own_keys(), *board.borrowed_keys(self._config), *self._config_keys())
        }
        try:
            self._known.store.write(
                keys, KnownRig.model_construct(time_s=time.time(), config=self._config, boards=boards, rig=rig)
            )
        except InputError as error:
            self._warn(
                f"this rig cannot be remembered, so a wrong edit may go unnoticed: {error}, with TLMA_CTRL_STATE"
            )

    def _unasked(self, controller: Controller) -> Board:
        name, axes = controller.name, self._spec.axes_of(controller.name)
        if name not in self._plugs:
            stages = self._wiring.stages if isinstance(self._wiring.stages, Mapping) else {}
            kinds = sorted({type(stages.get(axis.name)).__qualname__ for axis in axes})
            label = self._wiring.labels.get(name)
            self._plugs[name] = self._wiring.plug_of(label) if label else Plug(f"stages of class {', '.join(kinds)}")
        return Board(controller.protocol, self._plugs[name], {axis.name: ("", axis.channel) for axis in axes})

    def _boards(self) -> dict[str, Board]:
        identities = {name: adapter.identify() for name, adapter in self._adapters.items()}
        labels = Counter(identity.label for identity in identities.values())
        boards = {}
        for name, identity in identities.items():
            adapter = self._adapters[name]
            board = self._unasked(adapter.controller)
            boards[name] = replace(
                board,
                sockets={axis.name: adapter.socket(axis) for axis in adapter.axes.values()},
                # A simulator takes stated serial numbers from the config, and must not pass for the real rig.
                serials={} if board.plug.pseudo and adapter.controller.serials else dict(identity.serials),
                label=identity.label if labels[identity.label] == 1 else None,
                fingerprint=identity.fingerprint,
            )
        return boards

    def _read(self, key: str, board: Board) -> KnownRig | None:
        return self._known.store.read(key, board.plug.pseudo) if self._known else None

    def _records(self, boards: Mapping[str, Board]) -> list[KnownRig]:
        """The rigs that these boards were last homed in, newest first."""
        found: list[KnownRig] = []
        for board in boards.values():
            own = [known for key in board.own_keys() if (known := self._read(key, board))]
            found += own or self._by_borrowed_keys(board)
        return sorted({known.time_s: known for known in found}.values(), key=lambda known: -known.time_s)

    def _by_borrowed_keys(self, board: Board) -> list[KnownRig]:
        records = [known for key in board.borrowed_keys(self._config) if (known := self._read(key, board))]
        possible = [k for k in records if any(same_board(board, each) is not False for each in k.boards.values())]
        return sorted(possible, key=lambda known: known.time_s)[-1:]


def _plugs_alone(boards: Mapping[str, Board]) -> dict[str, Board]:
    return {name: Board("", board.plug, board.sockets) for name, board in boards.items()}
