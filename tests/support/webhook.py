"""A real HTTP server that keeps what is POSTed to it. Run as a module, it prints each body instead."""

import json
import ssl
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.processes import until


class Webhook:
    """Use it in a `with`. It answers with each of `answers` in turn, and then with 200.

    An answer may be a function, which is given the connection to write on, or a status with headers and a
    body. `judge` gives the answer to a body, once `answers` has run out.
    """

    def __init__(self, port=0, answers=(), host="127.0.0.1", tls=None, judge=lambda body: 200):
        self.requests, self.taken, self.answers = [], [], list(answers)
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                self.body = self.rfile.read(int(self.headers["Content-Length"]))
                hook.requests.append(self)
                answer = hook.answers.pop(0) if hook.answers else judge(self.body)
                if callable(answer):
                    return answer(self.wfile)
                status, headers, body = answer if isinstance(answer, tuple) else (answer, {}, b"")
                if status == 200:
                    hook.taken.append(self.body)
                self.send_response(status)
                for name, value in {"Location": "/elsewhere", **headers}.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body)

            def do_GET(self):
                self.headers["Content-Length"] = "0"
                self.do_POST()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer((host, port), Handler)
        if tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*tls)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self.url = f"http{'s' * bool(tls)}://{host}:{self._server.server_port}/hook"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    @property
    def events(self):
        return [json.loads(body) for body in self.taken]

    def wait_for(self, count):
        until(lambda: len(self.taken) >= count, lambda: f"{count} events: {self.taken}")
        return self.events


if __name__ == "__main__":
    with Webhook(int(sys.argv[2]), host=sys.argv[1]) as hook:
        print(json.dumps({"event": "listening"}), flush=True)
        while True:
            until(lambda: hook.taken, patience_s=600)
            print(hook.taken.pop(0).decode(), flush=True)
