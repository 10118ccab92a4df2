"""Serves a simulated analyser on a raw SCPI socket, on 127.0.0.1 only."""

import socket
import socketserver
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from .instrument import Analyser
from .librevna import LibreVna

_LONGEST_MESSAGE_BYTES = 4096
_SHUTDOWN_POLL_S = 0.01


class AnalyserServer:
    """Use it with `with`. `tamper` gets each message and its reply, and returns what goes out instead."""

    def __init__(self, analyser: Analyser | LibreVna, port: int = 0) -> None:
        self.analyser = analyser
        self.messages: list[str] = []
        self.tamper: Callable[[str, bytes | None], bytes | None] = lambda _, reply: reply
        self._parser_lock = threading.Lock()  # as in the instrument, a *OPC? that waits holds up every client
        self._clients: set[socket.socket] = set()
        serve = self._serve

        class Handler(socketserver.BaseRequestHandler):
            def handle(self) -> None:
                serve(self.request)

        class Server(socketserver.ThreadingTCPServer):
            allow_reuse_address = True  # so that a simulation can start again at once

        self._server = Server(("127.0.0.1", port), Handler)
        self.address = f"TCPIP::127.0.0.1::{self._server.server_address[1]}::SOCKET"

    def _serve(self, client: socket.socket) -> None:
        if isinstance(self.analyser, LibreVna):  # it drops its client for a new one
            self._drop_clients()
        self._clients.add(client)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with suppress(OSError), client.makefile("rb") as lines:
            while not self.analyser.switched_off.is_set() and (line := lines.readline(_LONGEST_MESSAGE_BYTES)):
                message = line.decode("latin-1").strip()
                with self._parser_lock:
                    self.messages.append(message)
                    reply = self.analyser.answer(message)
                if reply := self.tamper(message, reply):
                    client.sendall(reply)
        self._clients.discard(client)

    def __enter__(self) -> Self:
        threading.Thread(target=self._server.serve_forever, args=(_SHUTDOWN_POLL_S,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.switch_off()

    def switch_off(self) -> None:
        self.analyser.switched_off.set()
        self._server.shutdown()
        self._drop_clients()
        self._server.server_close()

    def _drop_clients(self) -> None:
        for client in list(self._clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
