"""A server on loopback, in place of Overpass and Nominatim."""

import ssl
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.answer(self.path)

    def do_POST(self):
        self.answer(self.rfile.read(int(self.headers["Content-Length"])).decode())

    def answer(self, query):
        self.server.asked.append((self.headers["User-Agent"], query))
        status, body, *missing = self.server.replies.pop(0)
        if status is None:
            return
        self.send_response(status)
        if 300 <= status < 400:
            self.send_header("Location", body)
        self.send_header("Content-Length", str(len(body) + sum(missing)))
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass


@contextmanager
def serving(certificate=None):
    """Gives its `replies` in turn: (status, body or redirect's target, bytes left unsent)."""
    with HTTPServer(("127.0.0.1", 0), _Handler) as httpd:
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            httpd.socket = context.wrap_socket(httpd.socket, server_side=True)
        httpd.asked, httpd.replies = [], []
        httpd.url = f"http{'s' * bool(certificate)}://127.0.0.1:{httpd.server_port}"
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield httpd
        finally:
            httpd.shutdown()
