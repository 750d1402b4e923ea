import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tvar_jax.datasets import _files, _registry


class Origin:
    """A server on loopback that stands in for the data's origins."""

    def __init__(self, monkeypatch):
        self.files, self.requests, self.fault = {}, [], None
        self._monkeypatch = monkeypatch

    def publish(self, name, content, *, checksum=True):
        self.files[_registry.address(name).removeprefix(_registry.HOST)] = content
        if checksum:
            digest = hashlib.sha256(content).hexdigest()
            self._monkeypatch.setitem(_registry.CHECKSUMS, name, digest)

    def answer(self, request):
        self.requests.append(request.path)
        if self.fault == "silent":
            return
        if request.path not in self.files:
            request.send_error(404)
            return
        content = self.files[request.path]
        request.send_response(200)
        request.send_header("Content-Length", str(len(content)))
        request.end_headers()
        faulty = {"cut off": content[: len(content) // 2], "corrupt": content[::-1]}
        request.wfile.write(faulty.get(self.fault, content))


@pytest.fixture(autouse=True)
def origin(monkeypatch, tmp_path):
    """Every test here downloads from loopback only, into a cache of its own."""
    origin = Origin(monkeypatch)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            origin.answer(self)

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        monkeypatch.setattr(_registry, "HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(_files, "cache_folder", lambda: tmp_path / "cache")
        yield origin
        server.shutdown()
        thread.join()


@pytest.fixture
def folder(monkeypatch, tmp_path):
    """An empty data folder in place of the user's."""
    folder = tmp_path / "data"
    for part in ("sst", "daymet", "wake"):
        (folder / part).mkdir(parents=True)
    monkeypatch.setenv("TVAR_JAX_DATA", str(folder))
    return folder
