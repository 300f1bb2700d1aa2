"""Artifact subspace reconstruction (Mullen and others, 2015), with no delay."""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf

from rtsource.core.errors import ConfigError
from rtsource.core.event_catalogue import AsrCalibrated
from rtsource.core.events import Event
from rtsource.core.signal import Floats, Samples, Signal
from rtsource.core.stage import GATE_LAG_S, Conditions
from rtsource.dsp.design import notch_sos
from rtsource.dsp.filters import SosFilter
from rtsource.quality.cleaning.asr_calibration import Calibrating, Calibration, Window, calibrate

# A window has at least both of these.
_WINDOW_S = 0.5
_SAMPLES_PER_CHANNEL = 1.5
# Caps with more channels than this are judged less often.
_HOP_CHANNELS = 64
_HOP_S = 0.04
_LONGEST_HOP_S = 0.125
# An artifact keeps its axes until it is this old, or has grown this much.
_REVIEW_HOPS = 4
_REVIEW_GROWTH = 1.2
_CALIBRATIONS = (20, 60, 120)  # clean windows
_MOST_REMOVED = 0.66  # of the dimensions
_LARGEST_POWER = 4.0  # times the usual, for a sample that came in smaller than that
_LEAST_SHARE = 0.2  # of a channel's clean variance; chance puts less than that into an axis
_FLAT_POWER = 1e-18  # volts squared


class _Artifact(NamedTuple):
    """``samples @ filters @ patterns`` is the part of the samples to remove."""

    filters: Floats
    patterns: Floats


class Asr:
    """Replace the directions in which high-passed EEG is far too large by their expected value.

    Every 40 ms, the principal axes ``U`` of the last half second whose rms is ``cutoff`` standard
    deviations above that of clean EEG are artifacts. With ``P`` the inverse covariance of clean
    EEG, the output fades to ``x - U (U'PU)⁻¹ U'P x``: the original's reconstruction, without its
    pseudo-inverse. Unlike the original it does not look ahead, so an artifact's first 40-80 ms
    pass; and no sample leaves larger than both its input and twice the usual size.

    Samples pass unchanged until 20 clean windows, usually 10 s, have calibrated it. It is refitted
    after 60 and 120, and on each calibration block that holds 20.
    """

    def __init__(self, signal: Signal, cutoff: float = 20.0) -> None:
        if not 0 < cutoff < np.inf:
            raise ConfigError(f"The ASR cutoff must be above 0, not {cutoff}. 20 is usual.")
        n_channels = len(signal.channels)
        self.output = signal
        self._cutoff = cutoff
        hop_s = np.clip(_HOP_S * n_channels / _HOP_CHANNELS, _HOP_S, _LONGEST_HOP_S)
        n_hop = signal.n_samples(float(hop_s))
        self._hop_s = n_hop / signal.sfreq
        self._weighting = SosFilter(signal, _weighting_sos(signal.sfreq))
        self._fade = np.sin(np.pi / 2 * np.arange(1, n_hop + 1) / n_hop)[:, None] ** 2
        self._hop = np.zeros((2, n_hop, n_channels))  # as it came, and weighted
        n_hops = round(
            max(_WINDOW_S, _SAMPLES_PER_CHANNEL * n_channels / signal.sfreq) / self._hop_s
        )
        self._covariances = np.zeros((n_hops, n_channels, n_channels))
        self._powers = np.zeros(n_hops)
        self._n_in_hop = 0

        self._conditions = Conditions()
        self._windows: list[Window] = []
        self._due = deque(_CALIBRATIONS)
        self._calibrating: Calibrating | None = None
        self._calibration: Calibration | None = None
        self._events: list[Event] = []
        self.reset()

    @property
    def calibrated(self) -> bool:
        """Whether it has begun to clean."""
        return self._calibration is not None

    def observe(self, conditions: Conditions) -> None:
        before = self._conditions
        self._conditions = conditions
        if before.clean and not conditions.clean:
            if self._just_collected():
                self._windows.pop()
            self._n_clean_hops = 0
        if conditions.calibrating and not before.calibrating:
            self._windows = []
            self._due = deque(_CALIBRATIONS)
        # After a block that is too short, the signal that follows makes up the rest.
        enough = len(self._windows) >= _CALIBRATIONS[0]
        if before.calibrating and not conditions.calibrating and enough:
            self._due = deque([0])
            self._calibrate_if_due()

    def process(self, block: Samples) -> Samples:
        weighted = self._weighting.process(block)
        cleaned = block.copy()
        start = 0
        n_hop = len(self._fade)
        while start < len(block):
            stop = min(len(block), start + n_hop - self._n_in_hop)
            rows = slice(self._n_in_hop, self._n_in_hop + stop - start)
            self._hop[0, rows] = block[start:stop]
            self._hop[1, rows] = weighted[start:stop]
            if self._fading or self._artifact:
                self._reconstruct(cleaned[start:stop], self._fade[rows])
            start = stop
            self._n_in_hop = rows.stop % n_hop
            if not self._n_in_hop:
                self._end_hop()
        return cleaned

    def take_events(self) -> list[Event]:
        events = self._events
        self._events = []
        return events

    def reset(self) -> None:
        self._weighting.reset()
        self._covariances[:] = 0
        self._powers[:] = 0
        self._n_in_hop = 0
        self._n_hops = 0
        self._n_clean_hops = 0
        self._fading: _Artifact | None = None
        self._artifact: _Artifact | None = None
        self._reviewed = 0, 0.0

    def _reconstruct(self, rows: Samples, fade: Floats) -> None:
        assert self._calibration
        allowed = np.einsum("ij,ij->i", rows, rows).clip(_LARGEST_POWER * self._calibration.power)
        shares = (self._fading, 1 - fade), (self._artifact, fade)
        rows -= sum(rows @ part.filters * share @ part.patterns for part, share in shares if part)
        # The projection is oblique, so it can amplify a new artifact that it does not know yet.
        power = np.einsum("ij,ij->i", rows, rows)
        rows *= np.sqrt(allowed / np.maximum(power, allowed))[:, None]

    def _end_hop(self) -> None:
        samples, weighted = self._hop
        slot = self._n_hops % len(self._powers)
        n_window = len(self._powers) * len(samples)
        self._n_hops += 1
        self._covariances[slot] = weighted.T @ weighted / n_window
        self._powers[slot] = np.vdot(samples, samples) / n_window
        covariance = self._covariances.sum(axis=0)
        if self._calibration:
            self._fading = self._artifact
            self._review(covariance, self._calibration)
        if self._calibrating:
            self._continue_calibrating(self._calibrating)
        if self._due:
            self._collect(covariance)

    def _review(self, covariance: Floats, calibration: Calibration) -> None:
        """Find the artifact's axes. That is costly, so it is spared where little has changed."""
        if dpotrf((calibration.limit - covariance).T, clean=False, overwrite_a=True)[1] == 0:
            self._artifact = None  # no direction at all is too large
            self._reviewed = (0, 0.0)
            return
        size = np.vdot(calibration.precision, covariance)
        hop, size_then = self._reviewed
        if self._n_hops < hop + _REVIEW_HOPS and size < _REVIEW_GROWTH * size_then:
            return
        self._artifact = _find_artifact(covariance, calibration)
        self._reviewed = self._n_hops, float(size)
        if self._artifact and self.output.reference == "average":
            self._artifact.patterns[:] -= self._artifact.patterns.mean(axis=1, keepdims=True)

    def _collect(self, covariance: Floats) -> None:
        usable = self._conditions.clean and self._powers.min() > _FLAT_POWER
        self._n_clean_hops = self._n_clean_hops + 1 if usable else 0
        if usable and self._n_clean_hops % len(self._powers) == 0:
            self._windows.append(Window(covariance, self._powers.sum()))
            self._calibrate_if_due()

    def _just_collected(self) -> bool:
        """Whether the newest window may hold the start of an artifact that is known only now."""
        n_windows, n_hops = divmod(self._n_clean_hops, len(self._powers))
        return bool(self._windows and n_windows and n_hops * self._hop_s < GATE_LAG_S)

    def _calibrate_if_due(self) -> None:
        if len(self._windows) >= self._due[0]:
            self._due.popleft()
            self._calibrating = calibrate(tuple(self._windows), self._cutoff)
            if not self._due:
                self._windows = []

    def _continue_calibrating(self, calibrating: Calibrating) -> None:
        try:
            next(calibrating)
        except StopIteration as finished:
            if not self._calibration:
                self._events.append(AsrCalibrated("ASR is calibrated, and now cleans."))
            self._calibration = finished.value
            self._calibrating = None


def _find_artifact(covariance: Floats, calibration: Calibration) -> _Artifact | None:
    variances, axes = np.linalg.eigh(covariance)
    too_large = variances > np.einsum("ij,ij->j", axes, calibration.limit @ axes)
    too_large[: len(axes) - int(_MOST_REMOVED * len(axes))] = False
    if not too_large.any():
        return None
    patterns = axes[:, too_large].T
    filters = patterns @ calibration.precision
    filters = np.linalg.solve(filters @ patterns.T, filters).T
    reached = variances[too_large] @ patterns**2 > _LEAST_SHARE * calibration.variances
    return _Artifact(filters, patterns * reached)


def _weighting_sos(sfreq: float) -> Floats:
    """Design a filter that turns theta and alpha down, so that their swells pass for clean."""
    section = notch_sos(min(9.0, sfreq / 4), sfreq, width_hz=min(12.0, sfreq / 4))
    section[:, :3] = 0.85 * section[:, :3] + 0.15 * section[:, 3:]
    return section
