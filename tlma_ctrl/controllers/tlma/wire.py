"""Requests and their replies, and getting past a Mega's bootloader to the firmware."""

import contextlib

from firmware_protocol.frames import FrameDecoder, encode_frame
from firmware_protocol.messages import SEQ_MODULUS, Command, Reply, Request
from tlma_ctrl.controllers.transport.link import BOOT_TIMEOUT_S, DEAD_AFTER_S, Link, LinkDown

# After a restart, every byte keeps an Arduino Mega in its bootloader for another 9.1 s, so resending alone never
# gets through. This is STK500v2's CMD_LEAVE_PROGMODE_ISP, which starts the firmware. To the firmware it is no frame.
LEAVE_BOOTLOADER = bytes.fromhex("1b 01 00 01 0e 11 04")
_BOOTLOADER_GIVES_UP_S = 10.0
_RESENDS_BEFORE_SUSPECTING_BOOTLOADER = 3
# The port may be a wrong one. The HELLOs with this number and the next hold no byte that a CNC controller acts on.
_FIRST_SEQ = 2903
_KEEP_ALIVE_AFTER_S = 0.15


class Wire:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._decoder = FrameDecoder()
        self._seq = _FIRST_SEQ - 1
        self._sent_s = link.clock.now()
        self._awaiting_reply = False

    def _frame(self, command: Command, arguments: tuple[int, ...]) -> bytes:
        self._seq = (self._seq + 1) % SEQ_MODULUS
        return encode_frame(Request(self._seq, command, arguments).pack())

    def _send(self, data: bytes) -> None:
        self._sent_s = self._link.clock.now()
        self._link.send(data)

    def post(self, command: Command, *arguments: int) -> None:
        """Send a request without waiting. The next exchange drops the reply."""
        self._send(self._frame(command, arguments))

    def keep_alive(self) -> None:
        # A later request would make the resends of the awaited one stale.
        if not self._awaiting_reply and self._link.clock.now() > self._sent_s + _KEEP_ALIVE_AFTER_S:
            with contextlib.suppress(LinkDown):  # the next exchange reports it
                self.post(Command.STATUS, 0)

    def _reply_to(self, command: Command) -> Reply | None:
        link = self._link
        deadline_s = link.clock.now() + link.reply_timeout_s
        while link.clock.now() < deadline_s:
            for reply in map(Reply.unpack, self._decoder.feed(link.receive(deadline_s))):
                if reply and (reply.seq, reply.command) == (self._seq, command):
                    return reply
        return None

    def exchange(self, command: Command, *arguments: int, patience_s: float = DEAD_AFTER_S) -> Reply | None:
        """Send a request until it is answered. Returns the reply, or None if the board stays silent."""
        frame = self._frame(command, arguments)
        self._awaiting_reply = True
        try:
            for resends, _ in enumerate(self._link.attempts(patience_s)):
                self._send(frame if resends < _RESENDS_BEFORE_SUSPECTING_BOOTLOADER else LEAVE_BOOTLOADER + frame)
                if reply := self._reply_to(command):
                    return reply
            return None
        finally:
            self._awaiting_reply = False

    def greet(self, patiently: bool) -> Reply | None:
        """Send HELLO. `patiently` also outwaits, in silence, a bootloader that cannot be told to leave."""
        reply = self.exchange(Command.HELLO, patience_s=BOOT_TIMEOUT_S)
        if reply is None and patiently and not self._link.bytes_heard:
            self._link.pause(_BOOTLOADER_GIVES_UP_S)
            reply = self.exchange(Command.HELLO)
        return reply
