"""``rtsource.measure_loop``, which the command calls too."""

import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from rtsource.core.errors import ConfigError, RtsourceError, list_some, suggest
from rtsource.core.loop_delay import LoopDelay, Sense
from rtsource.core.progress import Progress, no_progress
from rtsource.engine.links.messages import Description
from rtsource.engine.sitting.measured_loop import load_loop, save_loop
from rtsource.engine.spec import SessionSpec
from rtsource.interface.public import public
from rtsource.measuring.onsets import Sensor, sense_delay
from rtsource.measuring.trials import Trial, Trials
from rtsource.server.hosting import hosted
from rtsource.server.service import Service
from rtsource.session.session import Session
from rtsource.store.reader import RecordedSession, read_session

DEFAULT_TRIALS = 20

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


def _print_link(link: str) -> None:
    print(f"Open the participant's display, and turn on its sound: {link}", flush=True)


@public
def measure_loop(
    stream: str = "",
    *,
    photodiode: str | None = None,
    microphone: str | None = None,
    trials: int = DEFAULT_TRIALS,
    device: str | None = None,
    address: str | None = None,
    device_settings: Sequence[str] | None = None,
    labels: Sequence[str] | None = None,
    unit: str | None = None,
    sfreq: float | None = None,
    wait_s: float = SessionSpec.wait_s,
    port: int | None = None,
    open_display: Callable[[str], object] = _print_link,
    progress: Progress = no_progress,
) -> LoopDelay:
    """Measure the delay from the scalp to the participant's screen and speakers.

    The display flashes and clicks, and a sensor on a spare input of the amplifier records that.
    This computer keeps the result. Every later session with this amplifier stores it, its report
    states it, and the clicks and flashes of its stimuli allow for it.

    The display flashes about once a second, so keep away anybody who is sensitive to light.

    Parameters
    ----------
    stream
        The EEG stream's name, ``source_id`` or ``uid``. Leave it out with ``device``.
    photodiode
        The channel of a light sensor that is held against the middle of the display.
    microphone
        The channel of a microphone at the speaker, or of a cable from the sound output.
    trials
        How often each delay is measured. Each sensor takes about 2 s for each.
    device, address, device_settings
        In place of a stream, a headset, as for :class:`Session`.
    labels, unit, sfreq
        Corrections to the stream's header, as for :func:`read_raw`.
    wait_s
        How long to look for the stream.
    port
        The display's port. By default it is 8750, or a free one if that is taken.
    open_display
        It is given the link of the display, which it prints by default. Pass ``webbrowser.open``
        to have that opened.
    progress
        It is told what is being done, and the fraction of it that is.

    Returns
    -------
    LoopDelay
        Its ``click`` and ``flash`` each have a ``delay_s`` and a ``jitter_s``. One that was not
        measured now is that of the last measurement, or None.

    Raises
    ------
    RtsourceError
        If the sensor does not show the clicks or the flashes. Nothing is kept then.

    Examples
    --------
    >>> loop = rtsource.measure_loop("actiCHamp", photodiode="AUX1")  # doctest: +SKIP
    >>> print(loop.describe())  # doctest: +SKIP
    """
    channels = _sensor_channels(photodiode, microphone)
    if type(trials) is not int or not _FEWEST_TRIALS <= trials <= _MOST_TRIALS:
        raise ConfigError(
            f"`trials=` must be from {_FEWEST_TRIALS} to {_MOST_TRIALS}, not {trials!r}."
        )
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        spec = SessionSpec.of(
            stream=stream,
            device=device,
            address=address,
            device_settings=device_settings,
            labels=labels,
            unit=unit,
            sfreq=sfreq,
            wait_s=wait_s,
            config=_CONFIG,
            out=Path(scratch),
            name="rtsource-loop",
        )
        service = Service(spec.out, name=spec.name)
        service.tested_senses = tuple(channels)
        with hosted(service, port) as site, service.start(spec) as session:
            description = _wait_to_run(session)
            columns = {sense: _column(description, name) for sense, name in channels.items()}
            open_display(site.display_url)
            progress("Waiting for the display", 0.0)
            _wait_for_display(session)
            given = _give_trials(service, session, trials, progress)
        assert description.folder
        return _conclude(read_session(description.folder), columns, given)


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


def _give_trials(
    service: Service, session: Session, n_each: int, progress: Progress
) -> list[Trial]:
    trials = Trials(service.tested_senses, n_each, service.play)
    service.listeners.append(trials.hear)
    had_eeg_at = time.monotonic()
    while not trials.over.is_set():
        _wait(session)
        progress("Measuring", trials.done)
        if session.state.fresh_tick:
            had_eeg_at = time.monotonic()
        if time.monotonic() > had_eeg_at + _EEG_PATIENCE_S:
            raise RtsourceError("The amplifier has stopped sending. Check it, and start again.")
    return trials.given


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
