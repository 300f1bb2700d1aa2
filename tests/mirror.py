"""A server on loopback that lays the real recordings out as PhysioNet does."""

import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer


class Handler(SimpleHTTPRequestHandler):
    def translate_path(self, path):
        self.server.asked.append(path)
        _, project, *_, file = path.split("/")
        return super().translate_path(f"/{project}/{file}")

    def log_message(self, *_):
        pass


@contextmanager
def mirror(folder):
    """Yield the server's address, and the list of paths that it has been asked for."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        server.asked = []
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", server.asked
        finally:
            server.shutdown()
