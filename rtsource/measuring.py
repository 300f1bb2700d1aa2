"""``rtsource.measure_loop``, which the command calls too."""

import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from rtsource.core.loop_delay import LoopDelay
from rtsource.core.progress import Progress, no_progress
from rtsource.engine.spec import SessionSpec
from rtsource.interface.public import public
from rtsource.server.hosting import hosted
from rtsource.server.loop.measurement import DEFAULT_TRIALS, OUTLET_PREFIX, Measurement
from rtsource.server.service import Service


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
    source = {
        "stream": stream,
        "device": device,
        "address": address,
        "device_settings": device_settings,
        "labels": labels,
        "unit": unit,
        "sfreq": sfreq,
        "wait_s": wait_s,
    }
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as empty_library:
        service = Service(Path(empty_library), name=OUTLET_PREFIX)
        with hosted(service, port) as site:
            measurement = Measurement(
                service, source, photodiode=photodiode, microphone=microphone, trials=trials
            )
            return measurement.complete(
                progress, ask_for_display=lambda: open_display(site.display_url)
            )
