"""Requests and their replies, and getting past a Mega's bootloader to the firmware."""

from firmware_protocol.frames import FrameDecoder, encode_frame
from firmware_protocol.messages import SEQ_MODULUS, Command, Reply, Request
from tlma_ctrl.controllers.link import BOOT_TIMEOUT_S, DEAD_AFTER_S, Link

# After a restart, every byte keeps an Arduino Mega in its bootloader for another 9.1 s, so resending alone never
# gets through. This is STK500v2's CMD_LEAVE_PROGMODE_ISP, which starts the firmware. To the firmware it is no frame.
LEAVE_BOOTLOADER = bytes.fromhex("1b 01 00 01 0e 11 04")
_BOOTLOADER_GIVES_UP_S = 10.0
_RESENDS_BEFORE_SUSPECTING_BOOTLOADER = 3


class Wire:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._decoder = FrameDecoder()
        self._seq = 0

    def _frame(self, command: Command, arguments: tuple[int, ...]) -> bytes:
        self._seq = (self._seq + 1) % SEQ_MODULUS
        return encode_frame(Request(self._seq, command, arguments).pack())

    def post(self, command: Command) -> None:
        self._link.send(self._frame(command, ()))

    def exchange(self, command: Command, *arguments: int, patience_s: float = DEAD_AFTER_S) -> Reply | None:
        """None if the board stays silent."""
        link, frame = self._link, self._frame(command, arguments)
        for resends, _ in enumerate(link.attempts(patience_s)):
            link.send(frame if resends < _RESENDS_BEFORE_SUSPECTING_BOOTLOADER else LEAVE_BOOTLOADER + frame)
            deadline_s = link.clock.now() + link.reply_timeout_s
            while link.clock.now() < deadline_s:
                for reply in map(Reply.unpack, self._decoder.feed(link.receive(deadline_s))):
                    if reply and (reply.seq, reply.command) == (self._seq, command):
                        return reply
        return None

    def greet(self, patiently: bool) -> Reply | None:
        """`patiently` also outwaits, in silence, a bootloader that cannot be told to leave."""
        reply = self.exchange(Command.HELLO, patience_s=BOOT_TIMEOUT_S)
        if reply is None and patiently and not self._link.bytes_heard:
            self._link.pause(_BOOTLOADER_GIVES_UP_S)
            reply = self.exchange(Command.HELLO)
        return reply
