"""Folds records into a RunLog, one at a time."""

from collections import deque
from collections.abc import Iterator

from tlma_ctrl.files.stored import StoredLayout
from tlma_ctrl.limits import MAX_USERS
from tlma_ctrl.runlog.records import Event, Noticed, Planned, Tracked
from tlma_ctrl.runlog.run import Drift, LoggedMove, Mark, Notice, Rates, RunLog, Target

_LONGEST_NOTICE = 2000
_MOST_MOVES_HELD_BACK = 10_000


class Tally:
    def __init__(self, log: RunLog) -> None:
        self.log = log
        self._moving: dict[str, LoggedMove] = {}
        self._unreleased: deque[LoggedMove] = deque()
        self._new_rates: deque[Rates] = deque()
        # For each axis that is homing: where it began, and how far it has been seen to go.
        self._homing: dict[str, tuple[float | None, float]] = {}

    def _see(self, axis: str, time_s: float, position_mm: float | None) -> None:
        self.log.positions_mm[axis] = position_mm
        self.log.tracks[axis].add(time_s, position_mm)

    def _count_homing(self, axis: str, travel_mm: float | None) -> None:
        _, seen_mm = self._homing.pop(axis, (None, 0.0))
        self.log.homing_mm[axis] += seen_mm if travel_mm is None else travel_mm

    def _land(self, axis: str) -> None:
        if move := self._moving.pop(axis, None):
            self.log.travel_mm[axis] += move.travel_mm

    def sample(self, axis: str, time_s: float, position_mm: float | None) -> None:
        if time_s > self.log.duration_s:
            self.log.duration_s = time_s
        self._see(axis, time_s, position_mm)
        if position_mm is None:
            return
        if (move := self._moving.get(axis)) and move.from_mm is not None:
            move.position_mm, move.travel_mm = position_mm, abs(position_mm - move.from_mm)
        elif (from_mm := self._homing.get(axis, (None,))[0]) is not None:
            self._homing[axis] = from_mm, abs(position_mm - from_mm)

    def add(self, event: Event) -> None:
        log, axis, time_s = self.log, event.axis or "", event.t
        log.duration_s = max(log.duration_s, time_s)
        for name, position_mm in event.positions_mm.items():
            self._see(name, time_s, position_mm)
        match event.event:
            case "sample":
                self.sample(axis, time_s, event.position_mm)
            case "move":
                self._begin_move(axis, event)
            case "moved":
                self._end_move(axis, event)
            case "home":
                for name in event.axes:
                    self._count_homing(name, None)
                    self._homing[name] = log.positions_mm.get(name), 0.0
                    self._see(name, time_s, None)
            case "jog":
                log.jogs += 1
                self._see(axis, time_s, None)
            case "homed" | "jogged":
                self._count_homing(axis, event.travel_mm)
                self._see(axis, time_s, event.position_mm)
                if event.drift_mm:
                    log.drifts.append(Drift(axis, event.drift_mm))
            case "resend":
                known = event.controller in log.header.rig.controller_named
                log.resends[str(event.controller) if known else "unknown"] += 1
                log.resend_times_s.append(time_s)
            case "fault":
                log.faults.append(Notice(time_s, (event.message or "")[:_LONGEST_NOTICE]))
            case "interrupted":
                log.stops.append(Notice(time_s, (event.message or "")[:_LONGEST_NOTICE]))
            case "capture":
                log.captures += 1
            case "end":
                self._close_open_records()
                log.status, log.message = event.status or "fault", event.message
                log.travel_mm |= event.axis_travel_mm

    def _begin_move(self, axis: str, event: Event) -> None:
        self._land(axis)
        move = self._moving[axis] = LoggedMove(axis, event.t, event.from_mm, event.to_mm, position_mm=event.from_mm)
        self._unreleased.append(move)
        self.log.moves.append(move)
        self.log.move_counts[axis] += 1
        self._see(axis, event.t, event.from_mm)

    def _end_move(self, axis: str, event: Event) -> None:
        self._see(axis, event.t, event.position_mm)
        if move := self._moving.get(axis):
            move.position_mm, move.travel_mm = event.position_mm, event.travel_mm or 0.0
            move.ended_s, move.outcome = event.t, "done" if event.done else "stopped"
            self._land(axis)

    def add_target(self, time_s: float, stored: StoredLayout | None) -> None:
        log, target = self.log, stored.layout() if stored else None
        if target:
            fits = [len(row) for row in target.rows] == [len(row.low_mm) for row in log.header.rig.bare_rows]
            log.targets.append(Target(time_s, target if fits else None))

    def add_plan(self, time_s: float, plan: Planned) -> None:
        log = self.log
        log.last_plan = plan
        for layer, travel_mm in plan.displacement_mm.items():
            log.planned_mm[layer] = log.planned_mm.get(layer, 0.0) + travel_mm
        self.add_target(time_s, plan.target)
        self.add_rates(Rates(time_s, "plan", plan.users, plan.user_rates, plan.sum_rate))

    def add_rates(self, rates: Rates) -> None:
        self.log.rates.append(rates._replace(users=rates.users[:MAX_USERS], user_rates=rates.user_rates[:MAX_USERS]))
        self._new_rates.append(rates)

    def add_tracked(self, time_s: float, tracked: Tracked) -> None:
        """Add a capture of `track` to its charts and to the export, but not to the table of steps."""
        self.log.tracked_rate.add(time_s, tracked.measured_sum_rate)
        self.log.tracked_travel_mm.add(time_s, tracked.travel_mm)
        self._new_rates.append(Rates.of(time_s, "track", tracked))

    def add_noticed(self, time_s: float, noticed: Noticed) -> None:
        if noticed.kind == "change":  # the rig will leave the adaptation's target
            self.log.targets.append(Target(time_s, None))
        self.log.marks.append(Mark(time_s, noticed.kind[:_LONGEST_NOTICE], noticed.message[:_LONGEST_NOTICE]))

    def finished(self) -> Iterator[LoggedMove | Rates]:
        """Yield the rates and the moves that are final, each once."""
        yield from self._finished_moves()
        while self._new_rates:
            yield self._new_rates.popleft()

    def _finished_moves(self) -> Iterator[LoggedMove]:
        """Yield each move when no later record can change it, in the order in which they began."""
        waiting = self._unreleased
        # A move that never ends must not hold back all the others.
        for _ in range(len(waiting) if len(waiting) > _MOST_MOVES_HELD_BACK else 0):
            if self._moving.get((move := waiting.popleft()).axis) is move:
                waiting.append(move)
            else:
                yield move
        while waiting and self._moving.get(waiting[0].axis) is not waiting[0]:
            yield waiting.popleft()

    def _close_open_records(self) -> None:
        for axis in list(self._moving):
            self._land(axis)
        for axis in list(self._homing):
            self._count_homing(axis, None)

    def finish(self) -> None:
        """Count what was under way when the log ends, as far as it was seen to go."""
        self._close_open_records()
        if self.log.header.plan and not self.log.last_plan:  # older logs have their plan in the header alone
            self.add_plan(0.0, self.log.header.plan)
