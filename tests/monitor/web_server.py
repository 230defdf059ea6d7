"""A real web server on loopback, which records what is posted to it."""

import ssl
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer


class WebServer:
    """`answer` is a status and a body, None for hanging up, or a function of the request that gives either.

    With an `authority`, it speaks TLS.
    """

    def __init__(self, authority=None):
        self.requests, self.answer = [], (200, b"")
        outer = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                outer.requests.append(
                    (self.path, self.rfile.read(int(self.headers.get("Content-Length", 0))))
                )
                if answer := outer.answer(self) if callable(outer.answer) else outer.answer:
                    self.send_response(answer[0])
                    self.send_header("Location", f"{outer.url}/elsewhere")
                    self.end_headers()
                    self.wfile.write(answer[1])

            def do_GET(self):
                self.do_POST()

            def log_message(self, *_):
                pass

        self._server = HTTPServer(("127.0.0.1", 0), Handler)
        if authority:
            context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
            authority.issue_cert("127.0.0.1").configure_cert(context)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self.url = f"http{'s' * bool(authority)}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,)).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
