"""A proxy on a Unix socket in front of PostgreSQL, which can go silent and stay connected."""

import select
import socket
from contextlib import suppress
from tempfile import TemporaryDirectory
from threading import Event, Thread

_SOCKET = ".s.PGSQL.5432"


class PostgresProxy:
    def __init__(self, url):
        behind = url.partition("host=")[2].partition("&")[0]
        self._folder = TemporaryDirectory(prefix="lc-", dir="/tmp")
        self.url = url.replace(behind, self._folder.name)
        self._target = f"{behind}/{_SOCKET}"
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(f"{self._folder.name}/{_SOCKET}")
        self._listener.listen()
        self._swallowing, self._delivered = None, False
        self.swallowed, self.hung_up = Event(), Event()
        Thread(target=self._accept, daemon=True).start()

    def swallow(self, request, *, delivered):
        """The next request with these bytes gets no answer, whether or not it is `delivered`."""
        self._swallowing, self._delivered = request, delivered

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self._folder.cleanup()

    def _accept(self):
        with suppress(OSError):
            while True:
                Thread(target=self._carry, args=self._listener.accept()[:1], daemon=True).start()

    def _carry(self, client):
        with client, socket.socket(socket.AF_UNIX) as server, suppress(OSError):
            server.connect(self._target)
            while True:
                for source in select.select([client, server], [], [])[0]:
                    if not (data := source.recv(1 << 20)):
                        return
                    if source is client and self._swallowing and self._swallowing in data:
                        self._stay_silent(data, client, server)
                        return
                    (server if source is client else client).sendall(data)

    def _stay_silent(self, request, client, server):
        self._swallowing = None
        if self._delivered:
            server.sendall(request)
        self.swallowed.set()
        while client.recv(1 << 20):
            pass
        self.hung_up.set()
