"""A proxy on the loopback address that makes anvil behave as other nodes do."""

import json
import threading
from collections import Counter
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx


class Proxy:
    """`before(method, params)` may answer in the node's place, with a status and a body. `after` may edit a result."""

    def __init__(self):
        self.calls, self.url = Counter(), ""
        self.before = lambda method, params: None
        self.after = lambda method, params, result: result


def refusal(message, code=-32600):
    return {"jsonrpc": "2.0", "id": 0, "error": {"code": code, "message": message}}


@contextmanager
def proxied(rpc):
    proxy = Proxy()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            request = json.loads(self.rfile.read(int(self.headers["content-length"])))
            method, params = request["method"], request["params"]
            proxy.calls[method] += 1
            status, answer = proxy.before(method, params) or (200, node.post(rpc, json=request).json())
            if isinstance(answer, dict) and "result" in answer:
                answer["result"] = proxy.after(method, params, answer["result"])
            body = (answer if isinstance(answer, str) else json.dumps(answer)).encode()
            self.send_response(status)
            self.send_header("content-length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with httpx.Client(trust_env=False, timeout=60) as node, ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        proxy.url = f"http://127.0.0.1:{server.server_port}"
        try:
            yield proxy
        finally:
            server.shutdown()
