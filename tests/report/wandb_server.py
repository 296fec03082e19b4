"""Just enough of W&B's server, on loopback, for its client to log a run; or a server with one fault."""

import gzip
import json
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_PUT(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self._answer(200, {})

    def do_POST(self):
        server, content = self.server, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = json.loads(gzip.decompress(content) if self.headers.get("Content-Encoding") else content)
        streams = self.path.endswith("file_stream")
        if server.fault == "silent" or (streams and server.fault == "stalls uploads"):
            server.ended.wait(600)
        elif server.fault == "refuses the key":
            self._answer(401, {"errors": [{"message": "user is not logged in"}]})
        elif streams:
            for line in body.get("files", {}).get("wandb-summary.json", {}).get("content", []):
                server.summaries[self.path.split("/")[-2]] = json.loads(line)
            self._answer(200, {"exitcode": None, "limits": {}})
        elif "upsertBucket" not in body["query"]:
            # An empty answer to an upload makes W&B's helper process crash.
            unknown = (
                {"data": {}} if server.fault == "crashes the client" else {"errors": [{"message": "unknown"}]}
            )
            viewer = {"id": "1", "entity": "lab", "username": "lab", "flags": "{}", "teams": {"edges": []}}
            self._answer(200, {"data": {"viewer": viewer}} if "viewer" in body["query"] else unknown)
        elif server.fault == "fails runs":
            self._answer(503, {})
        else:
            given = body["variables"]
            if given.get("jobType"):
                server.runs.setdefault(given["name"], (given["jobType"], given.get("sweep")))
            server.configs.setdefault(given["name"], {}).update(json.loads(given.get("config") or "{}"))
            project = {"id": "1", "name": "ecgnoise", "entity": {"id": "1", "name": "lab"}}
            bucket = {"id": given["name"], "name": given["name"], "project": project}
            self._answer(200, {"data": {"upsertBucket": {"bucket": bucket, "inserted": True}}})

    def _answer(self, status, content):
        with suppress(ConnectionError):
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps(content).encode())


@contextmanager
def serving(fault=""):
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.fault, server.ended, server.runs, server.summaries = fault, threading.Event(), {}, {}
        server.configs = {}
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.ended.set()
            server.shutdown()
