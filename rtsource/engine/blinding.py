"""What a study changes in a session."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Protocol

from rtsource.pipeline.layout import Layout
from rtsource.pipeline.plan import Plan
from rtsource.protocol.feedback import Controller
from rtsource.store.batch import Seals


class Blinding(Protocol):
    """One session of a study.

    If it is blinded, no feature leaves the engine, except sealed in the recording. The controller's
    status and events are public, so they must not reveal the arm.
    """

    @property
    def blinded(self) -> bool:
        """False in an open-label study, whose sessions show and store all that others do."""

    @property
    def facts(self) -> Mapping[str, Any]:
        """What the session's record may say about the study; it must convert to JSON."""

    @property
    def secret(self) -> bytes:
        """A key for what an engine must read back, which only this study's machines have."""

    def make_controller(self, plan: Plan, layout: Layout) -> Controller:
        """Return the controller of this participant's arm."""

    def use_controller(self, controller: Controller) -> None:
        """Take a controller that a checkpoint has kept, in place of making one."""

    def seal(self, rows: bytes) -> bytes:
        """Encrypt features and feedback. The recorder's thread calls this."""

    def begin(self, create: Callable[[], Path]) -> Path:
        """Claim the session, have ``create`` make its folder, log that, and return the folder."""

    def rejoin(self, folder: Path) -> None:
        """Claim a session that goes on, or raise an error if the study has moved on."""

    def finish(self, folder: Path) -> None:
        """Tell the study of the session that was recorded in ``folder``."""


_CODE_RESULTS = b"code results"


def seals_of(blinding: Blinding | None) -> Seals | None:
    """Return how a session is encrypted, or None if it is not blinded."""
    if blinding is None or not blinding.blinded:
        return None
    from rtsource.store.sealing import encrypt

    secret = blinding.secret
    return Seals(blinding.seal, code_results=lambda text: encrypt(secret, text, _CODE_RESULTS))


def code_results_opener(blinding: Blinding | None) -> Callable[[bytes], bytes] | None:
    """Return what decrypts the results of the user's code, or None if they are not encrypted."""
    if blinding is None or not blinding.blinded:
        return None
    from rtsource.store.sealing import decrypt

    secret = blinding.secret
    return lambda sealed: decrypt(secret, sealed, _CODE_RESULTS, "The results of the code")
