"""The live stage that removes an MRI scanner's artifacts."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rtsource.core.errors import ConfigError, DataError, list_some
from rtsource.core.event_catalogue import ScannerNews
from rtsource.core.events import Event
from rtsource.core.signal import Samples, Signal
from rtsource.dsp.design import butter_sos, group_delay_s
from rtsource.dsp.filters import SosFilter
from rtsource.quality.scanner.gradient import GradientTemplate
from rtsource.quality.scanner.pulse import BeatDetector, PulseTemplate, is_heartbeat
from rtsource.quality.settings import LEAST_VOLUMES, ScannerSettings

LOWEST_SFREQ = 128.0

_HIGHPASS_HZ = 0.1
_LOWPASS_HZ = 70.0
_VOLUMES_FOR_ECG = 3  # before that, echoes of earlier heartbeats are mistaken for new ones
_BEATS_BEFOREHAND = 20
_BEATS_FOR_RESTART = 10
# Each average blurs the other at first.
_SETTLING_S = 15.0
_UNPREPARED_SETTLING_S = 30.0
_PATIENCE_S = 60.0


def is_trigger(label: str, trigger: str) -> bool:
    """Return whether a marker is the trigger.

    ``Response/R128``, ``R 128`` and the RDA connector's ``mk7=R128`` are ``R128``. So is 32768, the
    number on a BrainAmp's port, whose upper byte holds the responses.
    """
    label, trigger = (text.replace(" ", "").casefold() for text in (label, trigger))
    if re.fullmatch(r"-?\d{3,5}", label) and trigger == f"r{int(label) % 2**16 >> 8}":
        return True
    return trigger in (label, re.split("[/=]", label)[-1])


def find_ecg(signal: Signal, name: str | None) -> int | None:
    """Return the column of the ECG, if there is one."""
    if name is None:
        found = (
            n for n, c in enumerate(signal.channels) if "ECG" in c.upper() or "EKG" in c.upper()
        )
        return next(found, None)
    if name not in signal.channels:
        raise ConfigError(
            f"scanner.ecg is {name!r}, and the channels are {list_some(signal.channels, 64)}. "
            "Name one of them."
        )
    return signal.channels.index(name)


def band_limit(signal: Signal) -> SosFilter:
    """Return the filter that comes first. Most of the gradient artifact lies above its band."""
    if signal.sfreq < LOWEST_SFREQ:
        raise DataError(
            f"The scanner's artifacts cannot be removed at {signal.sfreq:g} samples a second: it "
            f"takes {LOWEST_SFREQ:g}, and usually 5000. Use the amplifier's full rate."
        )
    lowpass = butter_sos(8, min(_LOWPASS_HZ, 0.33 * signal.sfreq), "lowpass", signal.sfreq)
    sos = np.concatenate([butter_sos(1, _HIGHPASS_HZ, "highpass", signal.sfreq), lowpass])
    return SosFilter(signal, sos, delay_s=group_delay_s(sos, 10.0, signal.sfreq))


class ScannerCleaner:
    """Remove the gradient and pulse artifacts from raw volts, causally, and keep 0.1-70 Hz.

    It needs the volume triggers, through :meth:`mark`, and an ECG among the channels for the
    pulse. From a scan's first trigger the output is NaN until the averages are fit for use: five
    volumes; with an ECG, at least eight and 15 s, or 30 s if the pulse was not learned beforehand.
    """

    def __init__(self, signal: Signal, settings: ScannerSettings | None = None) -> None:
        self._settings = settings or ScannerSettings()
        self._signal = signal
        self._ecg = find_ecg(signal, self._settings.ecg)
        self._filter = band_limit(signal)
        self.output = replace(signal, delay_s=self._filter.output.delay_s)
        self._events: list[Event] = []
        self._recent_beats: list[int] = []
        self._n_unreviewed = 0
        self._untriggered_s: float | None = 0.0
        if self._ecg is None:
            self._report(
                "There is no ECG channel, so the pulse artifact stays. Set scanner.ecg.", alarm=True
            )
        self.reset()

    def reset(self) -> None:
        signal = self._signal
        self._filter.reset()
        self._gradient = GradientTemplate(
            signal.sfreq, len(signal.channels), self._settings.volumes
        )
        self._last = np.zeros(len(signal.channels))
        self._phase = "idle"
        self._settling_s = 0.0
        self._holds_pulse = False
        self._forget_pulse()

    def mark(self, label: str, ago_s: float) -> None:
        if is_trigger(label, self._settings.trigger):
            self._gradient.trigger(-ago_s * self._signal.sfreq)
            self._untriggered_s = None

    def take_events(self) -> list[Event]:
        events = self._events
        self._events = []
        return events

    def process(self, block: Samples) -> Samples:
        if not len(block):
            return block.copy()
        broken = ~np.isfinite(block)
        cleaned = self._filter.process(self._hold(block, broken))
        start = 0
        while start < len(block):
            rows = cleaned[start : start + len(self._gradient.expected)]
            rows[:] = self._clean(rows)
            start += len(rows)
        cleaned[broken] = np.nan
        self._expect_triggers(len(block))
        return cleaned

    def _clean(self, rows: Samples) -> Samples | float:
        gradient = self._gradient
        if gradient.count < LEAST_VOLUMES:
            self._enter("learning")
        elif self._phase != "learning" or gradient.elapsed_s >= self._settling_s:
            self._enter(gradient.state)
        artifact = gradient.expected[: len(rows)]
        cleaned = rows - artifact
        if gradient.count >= _VOLUMES_FOR_ECG:
            cleaned = self._without_pulse(cleaned)
        # The pulse is kept out of the gradient's average, which would otherwise echo it.
        gradient.learn(cleaned + artifact)
        return np.nan if self._phase == "learning" else cleaned

    def _hold(self, block: Samples, broken: np.ndarray) -> Samples:
        """One sample that is not a number would stay in the filters and templates for ever."""
        if broken.any():
            source = np.maximum.accumulate(~broken * np.arange(1, len(block) + 1)[:, None])
            block = np.take_along_axis(np.vstack([self._last, block]), source, axis=0)
        self._last = block[-1].copy()
        return block

    def _without_pulse(self, rows: Samples) -> Samples:
        if self._ecg is None:
            return rows
        ecg = rows[:, self._ecg].copy()
        rows[:, self._ecg] = 0.0
        beats = self._beats.find(ecg)
        self._review_ecg(beats, len(rows))
        if beats and self._phase == "learning" and self._holds_pulse:
            self._drop_echoes(np.arange(rows.shape[1]) != self._ecg)
        cleaned = self._pulse.subtract(rows, beats)
        cleaned[:, self._ecg] = ecg
        return cleaned

    def _drop_echoes(self, channels: NDArray[np.bool_]) -> None:
        """Start the gradient's average again once the pulse can be kept out of it."""
        if self._pulse.n_learned >= min(_BEATS_FOR_RESTART, self._settings.beats):
            gradient = self._gradient
            self._holds_pulse = False
            gradient.restart_average(channels)
            refilled_s = gradient.elapsed_s + LEAST_VOLUMES * gradient.period / self._signal.sfreq
            self._settling_s = max(self._settling_s, refilled_s)

    def _review_ecg(self, beats: list[int], n_samples: int) -> None:
        self._recent_beats += [self._n_unreviewed + beat for beat in beats]
        self._n_unreviewed += n_samples
        duration_s = self._n_unreviewed / self._signal.sfreq
        if duration_s >= _PATIENCE_S:
            if not is_heartbeat(self._recent_beats, duration_s):
                self._report(
                    f"The ECG shows {len(self._recent_beats)} beats in {duration_s:.0f} s, too few "
                    "or too uneven to time the pulse artifact. Check its electrode.",
                    alarm=True,
                )
            self._recent_beats = []
            self._n_unreviewed = 0

    def _forget_pulse(self) -> None:
        signal = self._signal
        self._recent_beats = []
        self._n_unreviewed = 0
        self._beats = BeatDetector(signal.sfreq)
        self._pulse = PulseTemplate(signal.sfreq, len(signal.channels), self._settings.beats)

    def _enter(self, phase: str) -> None:
        if phase == self._phase:
            return
        self._phase = phase
        if phase == "learning":
            self._begin_scan()
        elif phase == "locked":
            tr_s = self._gradient.period / self._signal.sfreq
            self._report(f"The gradient artifact is being removed; the TR is {tr_s:.5f} s.")
        else:
            self._report("The scan ended.")

    def _begin_scan(self) -> None:
        prepared = self._pulse.n_learned >= min(_BEATS_BEFOREHAND, self._settings.beats)
        if prepared:
            self._pulse.abandon_beat()
            self._beats = BeatDetector(self._signal.sfreq)
        else:
            self._forget_pulse()  # so few beats may all be from volumes that had no trigger
        wait = f"{LEAST_VOLUMES} volumes"
        self._holds_pulse = True
        if self._ecg is not None:
            self._settling_s = _SETTLING_S if prepared else _UNPREPARED_SETTLING_S
            wait = f"at least {_VOLUMES_FOR_ECG + LEAST_VOLUMES} volumes and {self._settling_s:g} s"
        self._report(f"A scan began. There is no EEG for {wait}, while its artifacts are learned.")

    def _expect_triggers(self, n_samples: int) -> None:
        if self._untriggered_s is not None:
            self._untriggered_s += n_samples / self._signal.sfreq
            if self._untriggered_s > _PATIENCE_S:
                self._untriggered_s = None
                self._report(
                    f"No trigger {self._settings.trigger!r} has come in {_PATIENCE_S:g} s. If the "
                    "scanner is running, check its cable and scanner.trigger.",
                    alarm=True,
                )

    def _report(self, text: str, *, alarm: bool = False) -> None:
        self._events.append(ScannerNews(text, alarm=alarm))
