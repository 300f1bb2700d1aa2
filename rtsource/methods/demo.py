"""The demo's models, which are small, and fitted by the real trainers.

Those of its usual cap come with the package. Others are trained at first use, and then kept.
"""

import hashlib
import logging
from collections.abc import Collection, Sequence
from functools import cache, partial
from pathlib import Path

from rtsource.core.errors import ModelError, RtsourceError
from rtsource.core.files import cache_folder
from rtsource.core.signal import Floats
from rtsource.head.electrodes import standard_positions
from rtsource.io.model_file import read_model
from rtsource.io.recording import Recording
from rtsource.methods.method import DemoData
from rtsource.methods.registry import method_of_model, model_kinds
from rtsource.simulate.participant import CAP_64, ParticipantSettings

READY_MADE = Path(__file__).with_name("ready_made")
"""The models of the usual cap, which ``scripts/make_demo_models.py`` has trained beforehand."""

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
    kinds = [kind for kind in model_kinds() if kind not in but]
    paths = {}
    if recording is None and tuple(channels) == CAP_64:
        paths = {kind: READY_MADE / f"{kind}.npz" for kind in kinds}
        paths = {kind: path for kind, path in paths.items() if path.is_file()}
    key = hashlib.sha256(repr(tuple(channels)).encode())
    if recording:
        key.update(recording.read(0, 10_000).tobytes())
    data = demo_data(channels, recording)
    for kind in kinds:
        if kind in paths:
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


def demo_data(channels: Sequence[str], recording: Recording | None = None) -> DemoData:
    """Return what the demo's models are trained on. Nothing is simulated until it is asked for."""
    placed = tuple(name for name in channels if name in standard_positions())
    if recording:
        recording = recording.crop(0, _DURATION_S)
    return DemoData(recording, cache(partial(_simulate, placed)))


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


def _simulate(
    channels: tuple[str, ...], duration_s: float = _DURATION_S
) -> tuple[Recording, Floats]:
    from rtsource.simulate.files import as_recording
    from rtsource.simulate.run import simulate_run

    if not channels:
        raise ModelError("No channel has a 10-05 name to simulate. Name them with `labels=`.")
    settings = ParticipantSettings(channels=channels, sfreq=_SFREQ, seed=_TRAINING_SEED)
    run = simulate_run(settings, duration_s)
    return as_recording(run), run.bold
