"""What Airflow's tasks send to: a StatsD server and a webhook, on loopback."""

import http.server
import json
import socketserver
import threading

from dev.servers.framework import LOOPBACK


def serving(server):
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with server:
        yield server
        server.shutdown()


class Statsd(socketserver.UDPServer):
    """Keeps BENU's metrics: each one's values, by its name after `airflow.benu.`."""

    def __init__(self):
        super().__init__((LOOPBACK, 0), None)
        self.metrics = {}

    def finish_request(self, request, _):
        name, _, value = request[0].decode().partition(":")
        if name.startswith("airflow.benu."):
            self.metrics.setdefault(name.removeprefix("airflow.benu."), []).append(value)


class Webhook(http.server.HTTPServer):
    """It answers with `status`, and keeps the rows that it has taken."""

    token, path = "the-webhooks-token", "/the-webhooks-path"

    def __init__(self):
        super().__init__((LOOPBACK, 0), _Handler)
        self.status, self.rows = 200, []
        extra = {"token": self.token, "path": self.path, "timeout": 3}
        address = {"host": LOOPBACK, "port": self.server_port}
        self.connection = {"conn_type": "benu", **address, "extra": extra}


class _Handler(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        hook, body = self.server, self.rfile.read(int(self.headers["Content-Length"]))
        is_known = (self.path, self.headers["Authorization"]) == (hook.path, f"Bearer {hook.token}")
        if (status := hook.status if is_known else 401) == 200:
            hook.rows += json.loads(body)
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass
