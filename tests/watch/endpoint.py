"""An HTTP server on loopback that takes a sink's rows."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Endpoint:
    """`answer` gives the status for a POST's rows. It keeps those that it has answered 200."""

    def __init__(self, port=0):
        self.rows, self.headers, self.answer, self.delay = [], [], lambda _: 200, 0.0
        endpoint = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                rows = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                status, delay = endpoint.answer(rows), endpoint.delay
                endpoint.headers.append(self.headers)
                endpoint.rows += rows if status == 200 else []
                time.sleep(delay)
                self.send_response(status)
                self.send_header("Location", "/elsewhere")
                body = f"no such account at {self.path} for {self.headers['Authorization']}"
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body.encode())

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", port), Handler)
        self._server.handle_error = lambda *_: None  # A client that has given up is no fault.
        self.port = self._server.server_port
        self.url = f"http://127.0.0.1:{self.port}/hooks/s3cret"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()
