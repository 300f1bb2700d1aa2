"""The demo's stand-in for an amplifier."""

import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from rtsource.core.header import Overrides
from rtsource.core.settings import parse_settings
from rtsource.engine.spec import SessionSpec
from rtsource.head.electrodes import standard_positions
from rtsource.io.channels.labels import standard_name
from rtsource.io.model_file import ModelFile, read_model
from rtsource.lsl.playback import RecordingStream
from rtsource.methods.demo import demo_models
from rtsource.simulate.participant import CAP_64, Participant, ParticipantSettings
from rtsource.simulate.stream import SimulatedStream
from rtsource.store.opening import read_recording


def _simulated_cap(models: Mapping[str, ModelFile], overrides: Overrides) -> tuple[str, ...]:
    """Return the simulated cap: the given labels, or 64 channels and any that a model needs."""
    if overrides.labels:
        return tuple(map(standard_name, overrides.labels))
    needed = [name for model in models.values() for name in model.manifest.preprocessing.channels]
    return tuple(dict.fromkeys([*CAP_64, *filter(standard_positions().__contains__, needed)]))


@contextmanager
def playing(spec: SessionSpec, file: Path | None) -> Iterator[SessionSpec]:
    """Play a file in a loop, or else the simulated participant, and yield a session on that."""
    recording = read_recording(file, spec.overrides) if file else None
    if recording:
        channels = recording.signal.channels
    else:
        given = {kind: read_model(path, kind) for kind, path in spec.models.items()}
        channels = _simulated_cap(given, spec.overrides)
    models = spec.models | demo_models(channels, recording, but=spec.models)
    name = f"{spec.name}-demo-{os.getpid()}"  # two demos on one machine must not share a name
    stop = threading.Event()
    stream: RecordingStream | SimulatedStream
    if recording:
        stream = RecordingStream([recording], name)
        play = partial(stream.play, loop=True, stop=stop)
    else:
        fields = {"channels": channels, **({"sfreq": spec.sfreq} if spec.sfreq else {})}
        participant = Participant(parse_settings(ParticipantSettings, fields, "The command"))
        stream = SimulatedStream(participant, name)
        play = partial(stream.play, stop=stop)
    thread = threading.Thread(target=play, name="player", daemon=True)
    thread.start()
    try:
        # The stream has these corrections already.
        yield replace(spec, stream=name, models=models, labels=None, unit=None, sfreq=None)
    finally:
        stop.set()
        thread.join(1.0)
