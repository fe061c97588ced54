"""Slow links on loopback: a TCP relay in front of each node."""

import contextlib
import copy
import queue
import socket
import threading
import time

from tests.support.networks import free_port, write


class Delays:
    """Holds every byte for `delay_s`, each way."""

    def __init__(self, delay_s):
        self.delay_s, self._sockets = delay_s, []

    def files(self, folder, content):
        """For each node, a topology file in which all the others are behind a relay."""
        relayed = {node["id"]: self.before(node["address"]) for node in content["nodes"]}
        paths = {}
        for own in relayed:
            view = copy.deepcopy(content)
            for node in view["nodes"]:
                node["address"] = node["address"] if node["id"] == own else relayed[node["id"]]
            paths[own] = write(folder, view, f"as-seen-by-{own}.json")
        return paths

    def before(self, address):
        server = socket.create_server(("127.0.0.1", free_port()))
        self._sockets.append(server)
        _spawn(self._accept, server, int(address.rpartition(":")[2]))
        return f"tcp://127.0.0.1:{server.getsockname()[1]}"

    def close(self):
        for each in self._sockets:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def _accept(self, server, port):
        while True:
            near, _ = server.accept()
            try:
                far = socket.create_connection(("127.0.0.1", port))
            except OSError:
                near.close()
                continue
            self._sockets += [near, far]
            for source, sink in ((near, far), (far, near)):
                sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                held = queue.SimpleQueue()
                _spawn(self._read, source, held)
                _spawn(self._write, sink, held)

    def _read(self, source, held):
        try:
            while data := source.recv(65536):
                held.put((time.monotonic() + self.delay_s, data))
        finally:
            held.put((time.monotonic() + self.delay_s, b""))

    def _write(self, sink, held):
        while True:
            due, data = held.get()
            time.sleep(max(due - time.monotonic(), 0))
            if not data:
                return sink.shutdown(socket.SHUT_RDWR)
            sink.sendall(data)


def _spawn(work, *arguments):
    def until_closed():
        with contextlib.suppress(OSError):
            work(*arguments)

    threading.Thread(target=until_closed, daemon=True).start()
