"""One writer to a session's folder, by a lock that lies in the folder.

Since the lock is with the folder, it holds against other accounts, and against other machines that
share the disk. The system lets go of it whatever ends its process.
"""

import errno
from pathlib import Path

from filelock import FileLock, Timeout

from rtsource.core.errors import ConfigError, DataError
from rtsource.core.locks import is_held

LOCK_FILE = ".writer.lock"

_PATIENCE_S = 1.0  # an engine that has just been killed may take a moment to let go
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


def is_being_written(folder: Path) -> bool:
    """Return whether a session has a writer now."""
    if not (folder / LOCK_FILE).exists():
        return False
    try:
        return is_held(FileLock(folder / LOCK_FILE))
    except (OSError, NotImplementedError):
        return False


def claim_folder(folder: Path) -> FileLock:
    """Become the only writer of a session, until the lock that is returned is released."""
    lock = FileLock(folder / LOCK_FILE, thread_local=False)
    try:
        lock.acquire(_PATIENCE_S)
    except Timeout:
        raise ConfigError(
            f"The session {folder.name} is running already, perhaps under another account. "
            "Go on with it there, or stop it there."
        ) from None
    except NotImplementedError:
        # Some network disks have no locks. The amplifier's lock still keeps out a second engine.
        pass
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise DataError(
                f"The session {folder.name} cannot be written: {error.strerror or error}. "
                "Use the account that recorded it, and a disk that is not read-only."
            ) from error
    return lock
