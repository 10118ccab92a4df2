"""Compares a config with the hardware that answers, and remembers the rig once it is homed."""

import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from tlma_ctrl.controllers.adapter import Adapter
from tlma_ctrl.driver.known import messages
from tlma_ctrl.driver.known.boards import Board, same_board
from tlma_ctrl.driver.known.cabling import cabling_changes, rightful_owners
from tlma_ctrl.driver.known.messages import Contradiction
from tlma_ctrl.driver.known.store import KnownRig, KnownRigStore
from tlma_ctrl.driver.plugs import Plug
from tlma_ctrl.driver.wiring import Wiring
from tlma_ctrl.errors import InputError
from tlma_ctrl.hardware.changes import metal_changes, rig_fingerprint, with_loosest_limits
from tlma_ctrl.spec.rig import Controller, RigSpec


@dataclass(frozen=True)
class KnownRigOptions:
    store: KnownRigStore
    config: Path | None = None  # the last resort for finding boards that have no name
    new_rig: bool = False  # the user confirms that the config is right, whatever is remembered


class _Fingerprint(NamedTuple):
    controller: str
    unit: str
    stored: int  # 0 if it has none yet
    wanted: int  # by the config


class Guard:
    """Holds a config to this computer's record of the rig, and to the fingerprints that the boards keep."""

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
        self.contradictions: list[Contradiction] = []
        self.first_sight: str | None = None  # what to tell the user, if this computer has no record of the rig

    @property
    def needs_homing(self) -> bool:
        return bool(self._to_home)

    @property
    def knows_rig(self) -> bool:
        return self._agreeing is not None

    def trusts(self, axis: str) -> bool:
        """Tell whether the controller's word that `axis` is homed may be taken."""
        return axis not in self._to_home

    def judge(self, adapters: Mapping[str, Adapter]) -> str | None:
        """Return what forbids motion, with the ways out. `adapters` are the connected ones, and may be only some."""
        self._adapters = adapters
        self.contradictions = list(self._contradictions())
        if self._known and self._known.new_rig:
            self._to_home, self._agreeing, self.first_sight = set(self._spec.by_name), None, None
            return None
        return self.contradictions[0].refusal if self.contradictions else None

    @property
    def new_rig_listing(self) -> str | None:
        """What `new_rig` is about to accept, in words, if it was given."""
        return messages.new_rig_listing(self.contradictions) if self._known and self._known.new_rig else None

    def _contradictions(self) -> Iterator[Contradiction]:
        """Yield what speaks against the config, the likeliest cause first."""
        boards = self._boards()
        stored = [each for each in self._fingerprints() if each.stored]
        owners = {name: other for name, each in self._adapters.items() if (other := each.identify().homed_as)}
        owners = self._owners_by_fingerprint(stored) | owners
        try:
            records = self._records(boards)
            another_rig = self._is_another_rig(boards, records)
        except InputError as error:
            yield messages.damaged_record(str(error))
            records, another_rig = [], False
        if self._known and boards and not records:
            self.first_sight = messages.first_sight(boards_agree=bool(stored))
        others = list(dict.fromkeys(each.controller for each in stored if each.stored != each.wanted))
        if stored and not others and not another_rig:
            # The boards vouch for the config, so a record of another rig is from before a rebuild elsewhere.
            records = [known for known in records if rig_fingerprint(known.rig, []) == rig_fingerprint(self._spec, [])]
        for known in records:
            owners = rightful_owners(boards, known.boards) | owners
        if any(name != owner for name, owner in owners.items()):
            yield messages.swapped_ports(owners, self._wiring.labels, len(boards) == len(self._spec.controllers))
        if another_rig:
            yield messages.another_rig(records[0].config)
        edited = False
        for known in records:
            if changes := [*metal_changes(known.rig, self._spec), *cabling_changes(boards, known.boards)]:
                edited = True
                yield messages.edited_config(changes, known.rig, self._spec)
        if others and not edited:
            yield messages.other_fingerprint(others)
        self._agreeing = records[0] if records and not edited else None

    def _fingerprints(self) -> Iterator[_Fingerprint]:
        """Yield the fingerprints of each unit that has room for one."""
        for name, adapter in self._adapters.items() if self._known else ():
            for unit, stored in adapter.identify().rig_fingerprints.items():
                driven = [axis for axis in adapter.axes.values() if adapter.socket(axis)[0] == unit]
                yield _Fingerprint(name, unit, stored, rig_fingerprint(self._spec, driven))

    def _owners_by_fingerprint(self, stored: list[_Fingerprint]) -> dict[str, str]:
        wanted = {each.wanted: each.controller for each in self._fingerprints()}
        return {each.controller: wanted[each.stored] for each in stored if each.stored in wanted}

    def _config_keys(self) -> list[str]:
        return [f"config {self._config}"] if self._config else []

    def _is_another_rig(self, boards: Mapping[str, Board], records: list[KnownRig]) -> bool:
        """Tell whether these boards belong to another config, and this config to other boards."""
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
        """Return a refusal if a port is known to lead to another family, which our bytes could upset. Opens none."""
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
                return messages.swapped_ports(owners, self._wiring.labels, all_answered=False).refusal
        return None

    def homed(self, axes: Collection[str], whole_rig_known: bool) -> None:
        self._to_home.difference_update(axes)
        if whole_rig_known and not self._to_home:
            self.remember()

    def remember(self) -> None:
        """Record the homed rig on this computer and on its boards. A folder that cannot be written only warns."""
        if self._remembered or not self._known:
            return
        for each in list(self._fingerprints()):  # first, so that no record is newer than the boards
            if each.stored != each.wanted:
                self._adapters[each.controller].store_rig_fingerprint(each.unit, each.wanted)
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
        """Return the rigs that these boards were last homed in, newest first."""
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
