"""The EEG, its spectrum and the cortex map, made fit to draw. None of it feeds back."""

import base64
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rtsource.core.signal import Floats, Samples, Signal, Singles
from rtsource.dsp.design import butter_sos, notch_sos
from rtsource.dsp.filters import SosFilter
from rtsource.engine.links.drawables import Band, ChannelState, CortexMap, Signals, Spectrum, Traces
from rtsource.engine.links.messages import Description
from rtsource.quality.guard.status import ChannelQuality

_TRACE_BAND_HZ = (1.0, 40.0)
_MAINS_HZ = (50.0, 60.0)
_TRACE_SFREQ = 120.0  # the least that thinning leaves
_TRACE_STEP_UV = 0.1
_SPECTRUM_S = 2.0
_SPECTRUM_TOP_HZ = 65.0
_SPECTRUM_MEMORY = 0.9
_PEAK_PERCENTILE = 98.5
_PEAK_HALF_LIFE_S = 4.0


class Frame(NamedTuple):
    """The EEG since the last frame, in volts. Every fourth frame has the rest too."""

    time_s: float
    eeg: Singles
    quality: Mapping[str, ChannelQuality]
    snapshots: Mapping[str, Any]
    bands: Sequence[Band] = ()


class SignalViews:
    """Turns the frames of one run into messages.

    A blinded study gets only each channel's status: a rhythm in the traces, the spectrum or the
    cortex that does not match the feedback would give a sham away.
    """

    def __init__(
        self, description: Description, mappers: Mapping[str, Callable[[Any], Floats]]
    ) -> None:
        self._description = description
        self._mappers = mappers
        signal = description.channel_map.signal
        self._traces = _TraceView(signal)
        trained = [name for name in description.trained_channels if name in signal.channels]
        self._spectrum = _SpectrumView(signal, signal.columns(trained))
        self._cortex = {name: _CortexView() for name in mappers}

    def take(self, frame: Frame) -> Signals | None:
        """Return the message for a frame, if there is anything to send."""
        blinded = self._description.blinded
        message = Signals(run=self._description.run)
        if frame.quality:
            message.quality = {
                name: _channel_state(quality, blinded=blinded)
                for name, quality in frame.quality.items()
            }
        if blinded or not len(frame.eeg):
            return message if message.quality else None

        microvolts = np.nan_to_num(frame.eeg, posinf=0, neginf=0).astype(float, order="C") * 1e6
        if self._description.channel_map.needs_reference:
            microvolts -= microvolts.mean(axis=1, keepdims=True)
        message.traces, follows_on = self._traces.take(microvolts, frame.time_s)
        self._spectrum.take(microvolts, follows_on)
        if frame.quality:
            message.spectrum = self._spectrum.estimate(frame.bands)
        if frame.snapshots:
            message.cortex = {
                name: self._cortex[name].take(mapper(frame.snapshots[name]), frame.time_s)
                for name, mapper in self._mappers.items()
                if frame.snapshots.get(name) is not None
            }
        return message


class _TraceView:
    def __init__(self, signal: Signal) -> None:
        sfreq = signal.sfreq
        self._sfreq = sfreq
        low_hz, high_hz = _TRACE_BAND_HZ
        sections = [
            butter_sos(2, low_hz, "highpass", sfreq),
            butter_sos(4, min(high_hz, 0.4 * sfreq), "lowpass", sfreq),
            *(notch_sos(hz, sfreq) for hz in _MAINS_HZ if hz < 0.49 * sfreq),
        ]
        self._filter = SosFilter(signal, np.concatenate(sections))
        self._every = max(1, int(sfreq / _TRACE_SFREQ))
        self._next = 0

    def take(self, microvolts: Samples, end_s: float) -> tuple[Traces, bool]:
        """Return the traces, and whether they follow on from the last."""
        start = max(round(end_s * self._sfreq) - len(microvolts), 0)
        follows_on = start == self._next
        if not follows_on:
            self._filter.reset()
        self._next = start + len(microvolts)
        skipped = -start % self._every
        steps = self._filter.process(microvolts)[skipped :: self._every] / _TRACE_STEP_UV
        traces = Traces(
            sfreq=self._sfreq / self._every,
            start=(start + skipped) // self._every,
            step_uv=_TRACE_STEP_UV,
            samples=_base64(steps.round().clip(-32767, 32767).astype("<i2")),
        )
        return traces, follows_on


class _SpectrumView:
    def __init__(self, signal: Signal, feedback_columns: list[int]) -> None:
        length = signal.n_samples(_SPECTRUM_S)
        self._length = length
        self._step_hz = signal.sfreq / length
        self._n_bins = min(int(_SPECTRUM_TOP_HZ / self._step_hz), length // 2) + 1
        taper = np.hanning(length)
        self._taper = taper * np.sqrt(2 / (signal.sfreq * taper @ taper))
        self._feedback_columns = feedback_columns
        self._pieces: list[Samples] = []
        self._power: Floats | None = None

    def take(self, microvolts: Samples, follows_on: bool) -> None:
        if not follows_on:
            self._pieces = []
            self._power = None
        self._pieces.append(microvolts)

    def estimate(self, bands: Sequence[Band]) -> Spectrum | None:
        window = np.concatenate(self._pieces)[-self._length :]
        self._pieces = [window]
        if len(window) < self._length:
            return None
        tapered = (window - window.mean(axis=0)).T * self._taper
        power = np.abs(np.fft.rfft(tapered)[:, : self._n_bins]) ** 2
        if self._power is not None:
            power += _SPECTRUM_MEMORY * (self._power - power)
        self._power = power
        columns = self._feedback_columns
        return Spectrum(
            step_hz=self._step_hz,
            all_db=_decibels(np.median(power, axis=0)),
            feedback_db=_decibels(power[columns].mean(axis=0)) if columns else None,
            bands=list(bands),
        )


class _CortexView:
    """Scales by a peak that fades, so that a change over time shows as well as one over space."""

    def __init__(self) -> None:
        self._peak = 0.0
        self._time_s = 0.0

    def take(self, power: Floats, time_s: float) -> CortexMap:
        power = np.nan_to_num(power, posinf=0, neginf=0).clip(0)
        faded = self._peak * 0.5 ** ((time_s - self._time_s) / _PEAK_HALF_LIFE_S)
        self._peak = max(faded, float(np.percentile(power, _PEAK_PERCENTILE)))
        self._time_s = time_s
        shares = np.minimum(power / (self._peak or 1), 1)
        return CortexMap(power=_base64((255 * shares).round().astype(np.uint8)))


def _channel_state(quality: ChannelQuality, *, blinded: bool) -> ChannelState:
    if blinded:
        return ChannelState(status=quality.status)
    return ChannelState(
        status=quality.status, rms_uv=round(quality.rms_uv, 1), line_uv=round(quality.line_uv, 1)
    )


def _decibels(power: Floats) -> list[float]:
    return (10 * np.log10(power.clip(1e-10))).round(1).tolist()


def _base64(array: np.ndarray) -> str:
    return base64.b64encode(array.tobytes()).decode()
