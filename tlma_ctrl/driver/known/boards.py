"""A board as it is remembered, and whether two sightings are of the same one."""

from dataclasses import dataclass, field

from tlma_ctrl.driver.plugs import Plug


@dataclass(frozen=True)
class Board:
    """The fields are those of `controllers.adapter.Identity`, and part of the record's format."""

    protocol: str
    plug: Plug
    sockets: dict[str, tuple[str, str]] = field(default_factory=dict)  # by axis: its unit and output
    serials: dict[str, str] = field(default_factory=dict)
    label: str | None = None
    fingerprint: str | None = None

    def own_keys(self) -> list[str]:
        """Return the names that belong to this very hardware."""
        units = dict.fromkeys(unit for unit, _ in self.sockets.values())
        return [f"{self.protocol} {self.serials[unit]}" for unit in units if unit in self.serials]

    def borrowed_keys(self, config: str | None) -> list[str]:
        """Return the names that it has for now, and that may pass to other hardware."""
        if self.plug.id:
            return [self.plug.id]
        if self.own_keys():
            return []
        names = (self.label and f"named {self.label}", f"on {self.plug.device}", config and f"in {config}")
        return [f"{self.protocol} {name}" for name in names if name]

    def describe(self, unit: str) -> str:
        if unit in self.serials:
            return f"serial number {self.serials[unit]}"
        known = [self.label and f"name {self.label!r}", not self.plug.pseudo and self.plug.id]
        return ", ".join(each for each in known if each) or f"a {self.protocol} controller on {self.plug.device}"


def same_board(now: Board, then: Board) -> bool | None:
    """Tell whether two sightings are of one board. Returns None if nothing shows it either way."""
    if now.protocol != then.protocol:
        return False
    if now.serials and then.serials:
        return not set(now.serials.values()).isdisjoint(then.serials.values())
    if then.serials and not now.serials and not now.plug.pseudo:  # the other way round, it was only updated
        return False
    if now.plug.id and then.plug.id:
        if now.plug.id == then.plug.id:
            return True
        if not (now.plug.pseudo and then.plug.pseudo):  # a simulated cable comes back as a new terminal
            return False
    return now.label == then.label if now.label and then.label else None
