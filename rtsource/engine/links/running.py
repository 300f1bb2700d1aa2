"""The sessions that this user is running, listed in files that nobody else can read.

Locks tell who is alive, since the system lets go of them whatever ends their process: the engine
holds one for its entry, and its supervisor one for its run.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from rtsource.core.files import private_file, turn_at
from rtsource.core.locks import is_held
from rtsource.core.settings import Reply
from rtsource.engine.links.sockets import Address

_PATIENCE_S = 3.0


class Running(Reply):
    """One engine's entry: where it listens, what it reads, and its options ``out`` and ``name``."""

    address: Address
    run: str
    folder: Path
    stream: str
    out: Path
    name: str

    @classmethod
    def at(cls, folder: Path) -> "Running | None":
        """Return the entry of the session in ``folder``, if its engine lives."""
        return _read(private_file("links", folder, ".json"))

    def publish(self) -> Path:
        """Write the entry, and return its file."""
        path = private_file("links", self.folder, ".json")
        path.touch(mode=0o600)
        path.write_text(self.model_dump_json(), encoding="utf-8")
        return path

    @contextmanager
    def listed(self) -> Iterator[None]:
        """Keep the entry for as long as the block lasts, and this process lives."""
        with _presence(self.address).acquire(_PATIENCE_S):
            path = self.publish()
            try:
                yield
            finally:
                path.unlink(missing_ok=True)


def running_sessions() -> list[Running]:
    """Return the sessions that this user is recording."""
    paths = sorted(private_file("links", Path(), "").parent.glob("*.json"))
    return [each for each in map(_read, paths) if each]


def unsupervised() -> list[Running]:
    """Return the sessions that have run on since their service died, or let go of them."""
    return [each for each in running_sessions() if not is_supervised(each.run)]


def is_supervised(run: str) -> bool:
    """Return whether the process that watches over a run lives."""
    return is_held(supervision(run))


def supervision(run: str) -> FileLock:
    """Return the lock of a run's supervisor."""
    return turn_at(Path("/", run))


def _presence(address: Address) -> FileLock:
    """Return the lock of the engine at an address."""
    return turn_at(Path("/", f"engine-{address.pid}-{address.port}"))


def _read(path: Path) -> Running | None:
    with suppress(OSError, ValueError):
        entry = Running.model_validate_json(path.read_bytes())
        if is_held(_presence(entry.address)):
            return entry
    return None
