"""A loopback TCP proxy that fails as a plant's network does."""

import socket
import struct
import threading
import time
from contextlib import suppress

from testbed.processes import PATIENCE, free_url


def port_of(url):
    return int(url.rpartition(":")[2])


class Proxy:
    """Forwards connections from `url` to a loopback port.

    `mode` is "pass"; "hold", like a cable that is put back; or "swallow", which must end in a reset.
    """

    def __init__(self, port):
        self.url, self.mode, self.renewals_to_break = free_url(), "pass", 0
        self._target, self._sockets, self._refusing = port, set(), False
        self._listener = socket.create_server(("127.0.0.1", port_of(self.url)))
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self, seconds):
        """What is under way is lost, both ends see a reset, and nothing connects meanwhile."""
        self.mode = "swallow"
        time.sleep(lost := min(seconds, 0.5))
        self._refusing = True
        self.reset()
        time.sleep(seconds - lost)
        self.mode, self._refusing = "pass", False

    def hold(self, seconds):
        self.mode = "hold"
        time.sleep(seconds)
        self.mode = "pass"

    def reset(self):
        for each in list(self._sockets):
            with suppress(OSError):
                each.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                each.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.mode = "pass"
        self.reset()

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                try:
                    if self._refusing:
                        raise ConnectionRefusedError
                    far = socket.create_connection(("127.0.0.1", self._target), PATIENCE)
                except OSError:
                    near.close()
                    continue
                far.settimeout(None)
                self._sockets |= {near, far}
                for ends in ((near, far), (far, near)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pump, args=ends, daemon=True).start()

    def _pump(self, source, sink):
        openings = 0
        with suppress(OSError), source:
            while data := source.recv(2**16):
                openings += data.startswith(b"OPN")
                if openings > 1 and self.renewals_to_break:
                    self.renewals_to_break -= 1
                    break
                while self.mode == "hold":
                    time.sleep(0.01)
                if self.mode == "pass":
                    sink.sendall(data)
        self._sockets.discard(source)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
