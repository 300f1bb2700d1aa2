"""The demo's stand-in for an amplifier."""

import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

from rtsource.core.header import Overrides
from rtsource.core.settings import parse_settings
from rtsource.head.electrodes import standard_positions
from rtsource.io.labels import standard_name
from rtsource.io.model_file import ModelFile
from rtsource.io.recording import Recording
from rtsource.live.playback import RecordingStream
from rtsource.live.simulator import SimulatedStream
from rtsource.simulate.participant import CAP_64, Participant, ParticipantSettings


def demo_channels(models: Mapping[str, ModelFile], overrides: Overrides) -> tuple[str, ...]:
    """Return the simulated cap: ``--labels``, or 64 channels and any more that a model needs."""
    if overrides.labels:
        return tuple(map(standard_name, overrides.labels))
    needed = [name for model in models.values() for name in model.manifest.preprocessing.channels]
    return tuple(dict.fromkeys([*CAP_64, *filter(standard_positions().__contains__, needed)]))


@contextmanager
def playing(
    prefix: str, recording: Recording | None, channels: Sequence[str], sfreq: float | None
) -> Iterator[str]:
    """Play a recording in a loop, or else the simulated participant, and yield its name."""
    name = f"{prefix}-demo-{os.getpid()}"  # two demos on one machine must not share a name
    stop = threading.Event()
    stream: RecordingStream | SimulatedStream
    if recording:
        stream = RecordingStream([recording], name)
        play = partial(stream.play, loop=True, stop=stop)
    else:
        fields = {"channels": channels, **({"sfreq": sfreq} if sfreq else {})}
        participant = Participant(parse_settings(ParticipantSettings, fields, "The command"))
        stream = SimulatedStream(participant, name)
        play = partial(stream.play, stop=stop)
    thread = threading.Thread(target=play, name="player", daemon=True)
    thread.start()
    try:
        yield name
    finally:
        stop.set()
        thread.join(1.0)
