"""A stand-in for a fresh Docker engine, which shows what Compose would ask of one. It runs nothing."""

import contextlib
import json
import re
import socketserver
import threading
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qs, urlsplit

IMAGE_ID = "sha256:" + 64 * "a"


class Engine(socketserver.ThreadingUnixStreamServer):
    """`steps` has each pull, build and new container in order, with the name of its image."""

    daemon_threads = True

    def __init__(self, path):
        super().__init__(str(path), _Request)
        self.steps, self.containers = [], {}

    def has(self, image):
        return ("build", _short(image)) in self.steps or image == IMAGE_ID


@contextlib.contextmanager
def fresh_engine(path):
    with Engine(path) as engine:
        threading.Thread(target=engine.serve_forever, daemon=True).start()
        try:
            yield engine
        finally:
            engine.shutdown()


def _short(image):
    return image.removeprefix("docker.io/library/").removesuffix(":latest")


class _Request(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        url = urlsplit(self.path)
        query = {key: values[0] for key, values in parse_qs(url.query).items()}
        status, answer = self._answer(re.sub(r"^/v[\d.]+", "", url.path), query, self._body())
        text = json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Api-Version", "1.44")
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text if self.command != "HEAD" else b"")

    do_HEAD = do_POST = do_GET

    def log_message(self, *words):
        pass

    def _body(self):
        if self.headers["Transfer-Encoding"] != "chunked":
            return self.rfile.read(int(self.headers["Content-Length"] or 0))
        chunks = []
        while chunk := self.rfile.read(int(self.rfile.readline(), 16) + 2)[:-2]:
            chunks.append(chunk)
        return b"".join(chunks)

    def _answer(self, path, query, body):
        engine = self.server
        match path.split("/")[1:]:
            case ["images", "create"]:
                engine.steps.append(("pull", _short(query["fromImage"])))
            case ["build"]:
                engine.steps.append(("build", _short(query["t"])))
                return 200, {"stream": f"Successfully built {IMAGE_ID[-12:]}\n", "aux": {"ID": IMAGE_ID}}
            case ["images", *name, "json"] if engine.has("/".join(name)):
                return 200, {"Id": IMAGE_ID, "Config": {}}
            case ["containers", "create"] if engine.has((settings := json.loads(body))["Image"]):
                engine.steps.append(("create", _short(settings["Image"])))
                name = query["name"]
                details = {"Config": settings, "State": {}, "NetworkSettings": {"Networks": {}}}
                engine.containers[name] = {"Id": name, "Name": f"/{name}", **details}
                return 201, {"Id": name}
            case ["containers", name, "json" | "attach"] if name in engine.containers:
                return 200, engine.containers[name]
            case ["containers", "json"] | ["networks"]:
                return 200, []
            case ["_ping" | "info" | "version" | "volumes"] | ["networks", "create"] | ["networks", _, "connect"]:
                return 200, {"ApiVersion": "1.44", "Id": "network"}
        return 404, {"message": f"No such image, or no such route: {path}"}  # Compose 1 reads the first words
