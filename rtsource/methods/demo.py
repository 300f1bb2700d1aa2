"""The demo's models: small, fitted by the real trainers at first use, and then kept."""

import hashlib
import logging
from collections.abc import Collection, Sequence
from functools import cache
from pathlib import Path

from rtsource.core.errors import ModelError, RtsourceError
from rtsource.core.files import cache_folder
from rtsource.core.signal import Floats
from rtsource.head.electrodes import standard_positions
from rtsource.io.model_file import read_model
from rtsource.io.recording import Recording
from rtsource.methods.method import DemoData
from rtsource.methods.registry import method_of_model, model_kinds
from rtsource.simulate.participant import ParticipantSettings

_log = logging.getLogger(__name__)
_TRAINING_SEED = 1  # the demo plays another, so it shows the models data that they have not seen
_DURATION_S = 300.0
_SFREQ = 250.0


def demo_models(
    channels: Sequence[str], recording: Recording | None = None, but: Collection[str] = ()
) -> dict[str, Path]:
    """Return, by kind, the file of each model that the demo shows and that the cap allows.

    They are trained on the simulated participant, or where a method can be, on ``recording``.
    """
    placed = tuple(name for name in channels if name in standard_positions())
    key = hashlib.sha256(repr(tuple(channels)).encode())
    if recording:
        key.update(recording.read(0, 10_000).tobytes())
        recording = recording.crop(0, _DURATION_S)
    data = DemoData(recording, cache(lambda: _simulate(placed)))
    paths = {}
    for kind in model_kinds():
        if kind in but:
            continue
        path = cache_folder() / "demo" / f"{kind}-{key.hexdigest()[:16]}.npz"
        try:
            if not _is_readable(path):
                _train(kind, data, path)
        except RtsourceError as error:
            _log.info("The demo goes without %s. %s", kind.upper(), error)
        if _is_readable(path):
            paths[kind] = path
    return paths


def _train(kind: str, data: DemoData, path: Path) -> None:
    """Write a method's model for the demo, if it has one."""
    model = method_of_model(kind).demo_model(data)
    if model is not None:
        _log.info("The demo's %s model is trained. This happens once.", kind.upper())
        model.save(path)


def _is_readable(path: Path) -> bool:
    try:
        read_model(path)
    except ModelError:
        return False
    return True


def _simulate(channels: tuple[str, ...]) -> tuple[Recording, Floats]:
    from rtsource.simulate.files import as_recording
    from rtsource.simulate.run import simulate_run

    if not channels:
        raise ModelError("No channel has a 10-05 name to simulate. Name them with `labels=`.")
    settings = ParticipantSettings(channels=channels, sfreq=_SFREQ, seed=_TRAINING_SEED)
    run = simulate_run(settings, _DURATION_S)
    return as_recording(run), run.bold
