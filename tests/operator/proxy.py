"""A faulty network between the operator and a real API server."""

import json
import random
import ssl
import threading
from collections import Counter
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx

FAULTS = ("conflict", "throttled", "lost answer")


class FaultyProxy(ThreadingHTTPServer):
    """Passes requests on under the chart's ServiceAccount, but spoils a share of the writes and watches."""

    def __init__(self, cluster, seed):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.rate = 0.0
        self.random = random.Random(seed)
        self.injected = Counter()
        self.upstream = httpx.Client(
            base_url=cluster.url,
            verify=ssl.create_default_context(cafile=cluster.authority),
            headers={"Authorization": f"Bearer {cluster.token()}", "Accept-Encoding": "identity"},
            limits=httpx.Limits(max_connections=None),
            timeout=150,
            trust_env=False,
        )
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def kubeconfig(self, path):
        path.write_text(
            json.dumps(
                {
                    "clusters": [{"name": "c", "cluster": {"server": f"http://127.0.0.1:{self.server_port}"}}],
                    "contexts": [{"name": "c", "context": {"cluster": "c"}}],
                    "current-context": "c",
                }
            )
        )
        return path

    def draw(self, *faults, share=1.0):
        if self.random.random() >= self.rate * share:
            return None
        self.injected[fault := self.random.choice(faults)] += 1
        return fault

    def handle_error(self, request, client_address):
        """Either end may be killed at any time."""

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
        self.upstream.close()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        fault = self.server.draw(*FAULTS) if body else None
        if fault in ("conflict", "throttled"):
            return self.answer(409 if fault == "conflict" else 429, json.dumps({"message": fault}).encode())
        headers = {"Content-Type": self.headers.get("Content-Type", "application/json")}
        with self.server.upstream.stream(self.command, self.path, content=body, headers=headers) as reply:
            if "watch=1" in self.path and reply.is_success:
                return self.watch(reply)
            content = reply.read()
        self.close_connection = bool(fault)
        return None if fault else self.answer(reply.status_code, content)

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = relay

    def answer(self, code, content):
        self.send_response(code)
        self.send_header("Content-Length", str(len(content)))
        self.send_header("Retry-After", "1")
        self.end_headers()
        self.wfile.write(content)

    def watch(self, reply):
        self.send_response(200)
        self.send_header("Transfer-Encoding", "chunked")
        self.end_headers()
        self.close_connection = True
        with suppress(httpx.HTTPError):
            for line in reply.iter_lines():
                expired = self.server.draw("expired watch", share=0.1)
                text = json.dumps({"type": "ERROR", "object": {"code": 410}}) if expired else line
                self.wfile.write(b"%x\r\n%s\n\r\n" % (len(text.encode()) + 1, text.encode()))
                if expired:
                    break
            self.wfile.write(b"0\r\n\r\n")

    def log_message(self, *_):
        pass
