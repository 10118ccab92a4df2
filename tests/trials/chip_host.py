"""A bare host for the emulated chip, for measuring and testing the firmware without the driver."""

from firmware_protocol.frames import FrameDecoder, encode_frame
from firmware_protocol.messages import NO_AXIS, SEQ_MODULUS, AxisStatus, Command, Hello, Reply, Request, Result
from simulators.tlma.chip import AXES, CYCLES_PER_S, Chip


class ChipHost:
    def __init__(self, image: bytes) -> None:
        self.chip = Chip(image)
        self.probe = self.chip.probe
        self._decoder, self._seq = FrameDecoder(), 0
        self.wait(0.02)
        hello = Hello.unpack(self.ask(Command.HELLO).data)
        assert hello is not None
        self.hello = hello

    def wait(self, duration_s: float) -> None:
        self.chip.run(self.probe.cycle + round(duration_s * CYCLES_PER_S))

    def post(self, command: int, *arguments: int) -> int:
        """Returns the number of bytes sent."""
        self._seq = (self._seq + 1) % SEQ_MODULUS
        self.chip.write(frame := encode_frame(Request(self._seq, command, arguments).pack()))
        return len(frame)

    def replies(self) -> list[Reply]:
        return [reply for body in self._decoder.feed(self.chip.read()) if (reply := Reply.unpack(body))]

    def ask(self, command: int, *arguments: int) -> Reply:
        self.post(command, *arguments)
        for _ in range(100):
            self.wait(0.0005)
            for reply in self.replies():
                if reply.seq == self._seq:
                    return reply
        raise TimeoutError(f"no reply to command {command}")

    def status(self, axis: int) -> AxisStatus:
        return AxisStatus.unpack_all(self.ask(Command.STATUS, axis).data)[0]

    def ready(self, axes: int, speed: int, acceleration: int) -> None:
        """Configure and home the first `axes` axes, as if each stood on its switch, with nothing in their way."""
        self.chip.set_inputs(2**AXES - 1)
        for axis in range(axes):
            results = [
                self.ask(Command.CONFIGURE, axis, speed, acceleration, 1000, 2**30, 10, 0).result,
                self.ask(Command.GUARD, axis, NO_AXIS, 1000, 0).result,
                self.ask(Command.HOME, axis, 100, 0).result,
            ]
            assert results == [Result.OK] * 3, results
            self.wait(0.025)  # the debounce
        self.chip.set_inputs(0)

    def pulse_cycles(self, axis: int, duration_s: float) -> list[int]:
        """When `axis` steps outwards during the next `duration_s`."""
        end, cycles = self.probe.cycle + round(duration_s * CYCLES_PER_S), []
        while self.probe.cycle < end:
            wanted = self.probe.wake_high[axis] = self.probe.counts[axis] + 1
            self.chip.run(end)
            if self.probe.counts[axis] == wanted:
                cycles.append(self.probe.last_pulse[axis])
        self.probe.wake_high[axis] = 2**62
        return cycles
