"""The demo's models: small, fitted by the real trainers at first use, and then kept."""

import hashlib
import logging
from collections.abc import Callable, Collection, Sequence
from functools import cache
from pathlib import Path

from rtsource.core.errors import ModelError, RtsourceError
from rtsource.core.files import cache_folder
from rtsource.core.signal import Floats
from rtsource.head.electrodes import standard_positions
from rtsource.io.model_file import ModelFile, read_model
from rtsource.io.recording import Recording
from rtsource.simulate.participant import ParticipantSettings

_log = logging.getLogger(__name__)
_TRAINING_SEED = 1  # the demo plays another, so it shows the models data that they have not seen
_DURATION_S = 300.0
_SFREQ = 250.0
_EFP_ELECTRODES = ("P3", "Pz", "P4", "C3")


def demo_models(
    kinds: Collection[str], channels: Sequence[str], recording: Recording | None = None
) -> dict[str, Path]:
    """Return the model files of these kinds for a cap, but for any that it does not allow.

    They are trained on the simulated participant. Only brain states are fitted to ``recording``,
    if there is one, since it has no BOLD signal.
    """
    placed = tuple(name for name in channels if name in standard_positions())
    simulation = cache(lambda: _simulate(placed))
    trainers: dict[str, Callable[[], ModelFile]] = {
        "amica": lambda: _train_amica(recording or simulation()[0]),
        "efp": lambda: _train_efp(*simulation()),
    }
    paths = {}
    for kind in kinds:
        key = hashlib.sha256(repr(tuple(channels)).encode())
        if recording and kind == "amica":
            key.update(recording.read(0, min(recording.n_samples, 10_000)).tobytes())
        path = cache_folder() / "demo" / f"{kind}-{key.hexdigest()[:16]}.npz"
        try:
            if not _is_sound(path):
                _log.info("Training the demo's %s model. This happens once.", kind.upper())
                trainers[kind]().save(path)
            paths[kind] = path
        except RtsourceError as error:
            _log.info("The demo goes without %s. %s", kind.upper(), error)
    return paths


def _is_sound(path: Path) -> bool:
    try:
        read_model(path)
    except ModelError:
        return False
    return True


def _simulate(channels: tuple[str, ...]) -> tuple[Recording, Floats]:
    from rtsource.simulate.run import simulate_run
    from rtsource.train.simulated import as_recording

    if not channels:
        raise ModelError("No channel has a 10-05 name to simulate. Name them with --labels.")
    settings = ParticipantSettings(channels=channels, sfreq=_SFREQ, seed=_TRAINING_SEED)
    run = simulate_run(settings, _DURATION_S)
    return as_recording(run), run.bold


def _train_amica(recording: Recording) -> ModelFile:
    from rtsource.train.amica import train_amica
    from rtsource.train.amica_settings import AmicaTraining

    part = recording.crop(0, min(recording.duration_s, _DURATION_S))
    n_components = min(16, max(1, len(recording.signal.channels) - 1))
    settings = AmicaTraining(models=3, terms=1, components=n_components, max_iter=60)
    return train_amica([part], settings)


def _train_efp(recording: Recording, bold: Floats) -> ModelFile:
    from rtsource.efp.fit import Validation
    from rtsource.simulate.run import TR_S
    from rtsource.train.efp import train_efp
    from rtsource.train.efp_scans import Scan
    from rtsource.train.efp_settings import EfpTraining

    channels = recording.signal.channels
    settings = EfpTraining(
        tr_s=TR_S,
        region="simulated amygdala",
        electrodes=tuple(name for name in _EFP_ELECTRODES if name in channels) or channels[:4],
        validation=Validation(shifts=39, repeats=1),
    )
    return train_efp([Scan(recording, bold)], settings)
