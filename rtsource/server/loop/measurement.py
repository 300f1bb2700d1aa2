"""One measurement of the loop: a session of its own, whose display clicks and flashes."""

import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from rtsource.core.errors import ConfigError, RtsourceError, list_some, suggest
from rtsource.core.loop_delay import LoopDelay, Sense
from rtsource.core.progress import Progress
from rtsource.engine.links.messages import Description
from rtsource.engine.sitting.measured_loop import load_loop, save_loop
from rtsource.engine.spec import SessionSpec
from rtsource.server.loop.onsets import Sensor, sense_delay
from rtsource.server.loop.trials import Trial, Trials
from rtsource.server.service import Service
from rtsource.session.session import Session
from rtsource.store.reader import RecordedSession, read_session

DEFAULT_TRIALS = 20
SOURCE_OPTIONS = (
    "stream",
    "device",
    "address",
    "device_settings",
    "wait_s",
    "labels",
    "unit",
    "sfreq",
)
OUTLET_PREFIX = "rtsource-loop"
"""Its own, so that no program takes the measurement for a session with a participant."""

_FEWEST_TRIALS = 5
_MOST_TRIALS = 200
_POLL_S = 0.1
_DISPLAY_PATIENCE_S = 300.0
_EEG_PATIENCE_S = 30.0
_READ_SAMPLES = 10_000
_CONFIG = {
    "name": "loop measurement",
    "feedback": {"display": "cross"},
    "display": {
        "instructions": {"cross": "The delay is being measured. Keep this window in front."},
    },
}


class Measurement:
    """Checks its options, and starts its session. Call :meth:`complete` next.

    The session takes the service's one place, so it is refused while another runs. It is recorded
    in a temporary folder.

    Parameters
    ----------
    source
        The values of ``SOURCE_OPTIONS``, which say which amplifier to read, and how.
    photodiode, microphone, trials
        As for ``rtsource.measure_loop``.
    """

    def __init__(
        self,
        service: Service,
        source: Mapping[str, Any],
        *,
        photodiode: str | None,
        microphone: str | None,
        trials: int,
    ) -> None:
        self._channels = _sensor_channels(photodiode, microphone)
        if type(trials) is not int or not _FEWEST_TRIALS <= trials <= _MOST_TRIALS:
            raise ConfigError(
                f"`trials=` must be from {_FEWEST_TRIALS} to {_MOST_TRIALS}, not {trials!r}."
            )
        self._service = service
        self._trials_of_each_kind = trials
        with ExitStack() as held:
            scratch = held.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            spec = SessionSpec.of(**source, config=_CONFIG, out=Path(scratch), name=OUTLET_PREFIX)
            self._session = service.start(spec, tested_senses=tuple(self._channels))
            held.callback(service.let_go, self._session)
            self._held = held.pop_all()

    def complete(
        self, progress: Progress, *, ask_for_display: Callable[[], object] = lambda: None
    ) -> LoopDelay:
        """Give the trials once a display is ready, and keep the result.

        The session is ended and its recording deleted, however this ends.
        """
        with self._held:
            with self._session as session:
                description = _wait_to_run(session)
                columns = {
                    sense: _column(description, name) for sense, name in self._channels.items()
                }
                ask_for_display()
                progress("Waiting for the display", 0.0)
                _wait_for_display(session)
                given = self._give_trials(progress)
            assert description.folder
            return _conclude(read_session(description.folder), columns, given)

    def _give_trials(self, progress: Progress) -> list[Trial]:
        service = self._service
        trials = Trials(tuple(self._channels), self._trials_of_each_kind, service.play)
        service.listeners.append(trials.hear)
        self._held.callback(service.listeners.remove, trials.hear)
        had_eeg_at = time.monotonic()
        while not trials.over.is_set():
            _wait(self._session)
            progress("Measuring", trials.done)
            if self._session.state.fresh_tick:
                had_eeg_at = time.monotonic()
            if time.monotonic() > had_eeg_at + _EEG_PATIENCE_S:
                raise RtsourceError("The amplifier has stopped sending. Check it, and start again.")
        return trials.given


def _sensor_channels(photodiode: str | None, microphone: str | None) -> dict[Sense, str]:
    channels: dict[Sense, str] = {}
    if microphone:
        channels["click"] = str(microphone)
    if photodiode:
        channels["flash"] = str(photodiode)
    if not channels:
        raise ConfigError("Name a sensor's channel with `photodiode=`, `microphone=` or both.")
    return channels


def _column(description: Description, channel: str) -> int:
    """Find a channel by its label as it is sent, or as it is read, in any letter case."""
    names = description.channel_map.names
    for known in (description.header.labels, names):
        folded = [name.strip().casefold() for name in known]
        if channel.strip().casefold() in folded:
            return folded.index(channel.strip().casefold())
    cure = suggest(channel, names) or f" Choose among {list_some(names[::-1])}."
    raise ConfigError(f"{description.header.name} has no channel {channel!r}.{cure}")


def _wait(session: Session) -> None:
    """Let a moment pass, and raise an error if the session ends in it."""
    if session.wait(_POLL_S):
        raise RtsourceError(session.reason)


def _wait_to_run(session: Session) -> Description:
    while session.state.description is None:
        _wait(session)
    return session.state.description


def _wait_for_display(session: Session) -> None:
    deadline = time.monotonic() + _DISPLAY_PATIENCE_S
    while time.monotonic() < deadline:
        _wait(session)
        health = session.state.health
        delivery = health.delivery if health else None
        if delivery and "display" in delivery.receivers and not delivery.alarm:
            return
    raise RtsourceError(
        f"No display was ready within {_DISPLAY_PATIENCE_S / 60:g} minutes. Start again, open its "
        "link, and click on the page to turn on its sound."
    )


def _conclude(
    recorded: RecordedSession, columns: Mapping[Sense, int], trials: Sequence[Trial]
) -> LoopDelay:
    """Find the delays, and keep them beside those of a sense that was not measured now."""
    amplifier = recorded.record.header
    stamps = recorded.stamps()
    even_stamps = recorded.even_stamps()
    found = {}
    for sense, column in columns.items():
        parts = [
            recorded.read(start, start + _READ_SAMPLES)[:, column].astype(float)
            for start in range(0, recorded.n_samples, _READ_SAMPLES)
        ]
        sensor = Sensor(
            channel=recorded.record.channel_map.names[column],
            values=np.concatenate(parts),
            stamps=stamps,
            even_stamps=even_stamps,
        )
        found[str(sense)] = sense_delay(sensor, sense, trials, simulated=amplifier.simulated)
    loop = (load_loop(amplifier) or LoopDelay()).model_copy(update=found)
    save_loop(amplifier, loop)
    return loop
