"""A poor network between eotd and a real rtl_tcp."""

import math
import queue
import socket
import threading
import time
from contextlib import suppress


class Relay:
    """What the server sends is passed on `delay_s` later, at up to `bytes_per_s`. It may stall once."""

    def __init__(self, source, delay_s=0.0, bytes_per_s=math.inf, stall_s=0.0):
        self._port, self._delay_s, self._bytes_per_s = int(source.rpartition(":")[2]), delay_s, bytes_per_s
        self._stall_s, self._server = stall_s, socket.create_server(("127.0.0.1", 0))
        self.source = f"rtl_tcp://127.0.0.1:{self._server.getsockname()[1]}"
        self._start(self._serve)

    def _start(self, work, *links):
        def run():
            with suppress(OSError):
                work(*links)
            for link in links:
                if isinstance(link, socket.socket):
                    with suppress(OSError):
                        link.shutdown(socket.SHUT_RDWR)
                    link.close()

        threading.Thread(target=run, daemon=True).start()

    def _serve(self):
        while True:
            near, far = self._server.accept()[0], socket.create_connection(("127.0.0.1", self._port))
            far.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            on_the_way = queue.Queue()
            self._start(self._commands, near, far)
            self._start(self._gather, far, on_the_way)
            self._start(self._deliver, on_the_way, near)

    def _commands(self, near, far):
        while data := near.recv(100):
            far.sendall(data)

    def _gather(self, far, on_the_way):
        while data := far.recv(2**16):
            on_the_way.put((time.monotonic() + self._delay_s, data))

    def _deliver(self, on_the_way, near):
        free_s, sent = 0.0, 0
        while True:
            due_s, data = on_the_way.get()
            free_s = max(free_s, due_s) + len(data) / self._bytes_per_s
            if (sent := sent + len(data)) > 2**22:
                free_s, self._stall_s = free_s + self._stall_s, 0.0
            time.sleep(max(free_s - time.monotonic(), 0))
            near.sendall(data)

    def close(self):
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()
