"""Removing the scanner's artifacts from a whole recording, with templates from both sides."""

import numpy as np

from rtsource.core.signal import Floats, Samples
from rtsource.quality.scanner import beat_fit, pulse
from rtsource.quality.scanner.gradient import GradientTemplate
from rtsource.quality.settings import ScannerSettings

_BEFORE_DETECTION_S = 0.15  # an epoch starts a little before the R wave
_FITS = 2  # the first takes the beats' variations for EEG; the second knows the EEG without them


def remove_artifacts(
    samples: Samples, sfreq: float, triggers_s: Floats, ecg: int | None, settings: ScannerSettings
) -> tuple[Samples, list[int]]:
    """Return samples that have passed ``band_limit`` without their artifacts, and the heartbeats.

    Each artifact blurs the other's average, so later rounds estimate each without the other.
    """
    cleaned = samples - gradient_artifact(samples, sfreq, triggers_s, settings.volumes)
    if ecg is None:
        return cleaned, []
    beats = pulse.BeatDetector(sfreq).find(cleaned[:, ecg])
    # At first the pulse's echoes are so strong that a fit to each beat would take them in.
    for n_fits in (0, _FITS):
        nods = pulse_artifact(cleaned, sfreq, beats, ecg, settings.beats, n_fits=n_fits)
        cleaned = samples - gradient_artifact(samples - nods, sfreq, triggers_s, settings.volumes)
    return cleaned - pulse_artifact(cleaned, sfreq, beats, ecg, settings.beats, n_fits=_FITS), beats


def gradient_artifact(
    samples: Samples, sfreq: float, triggers_s: Floats, n_volumes: int
) -> Samples:
    """Average the live template and the same run backwards, so that both ends are covered."""
    starts = triggers_s * sfreq
    ends = starts + np.median(np.diff(starts))
    first = max(int(starts[0]), 0)
    last = min(int(ends[-1]), len(samples))
    artifact = np.zeros_like(samples)
    weight = np.zeros((len(samples), 1))
    for step, triggers in ((1, starts - first), (-1, last - ends)):
        scan, total, count = (each[first:last][::step] for each in (samples, artifact, weight))
        template = GradientTemplate(sfreq, samples.shape[1], n_volumes)
        for trigger in triggers:
            template.trigger(trigger)
        tick = len(template.expected)
        for rows in (slice(start, start + tick) for start in range(0, len(scan), tick)):
            if template.state == "locked":
                total[rows] += template.count * template.expected[: len(scan[rows])]
                count[rows] += template.count
            template.learn(scan[rows])
    artifact /= np.maximum(weight, 1)
    return artifact


def pulse_artifact(
    samples: Samples, sfreq: float, beats: list[int], ecg: int, n_beats: int, *, n_fits: int
) -> Samples:
    """Average ``n_beats`` beats on either side of each, and fit that to it.

    The fit does the job of an optimal basis set (Niazy and others, 2005). The ECG gets zeros.
    """
    artifact = np.zeros_like(samples)
    if len(beats) <= pulse.LEAST_BEATS:
        return artifact
    eeg = samples * (np.arange(samples.shape[1]) != ecg)
    starts = np.array(beats) - round(_BEFORE_DETECTION_S * sfreq)
    stops = np.minimum(
        np.append(starts[1:], len(eeg)), starts + round(pulse.LONGEST_BEAT_S * sfreq)
    )
    epochs = [eeg[start:stop] for start, stop in zip(starts, stops, strict=True)]
    energies = np.array([epoch.var(axis=0).sum() for epoch in epochs])
    (ordinary,) = (energies <= pulse.OUTLIER_RATIO * np.median(energies)).nonzero()

    means = {}
    for beat, epoch in enumerate(epochs):
        others = ordinary[ordinary != beat]
        nearest = others[np.argsort(np.abs(others - beat))[: 2 * n_beats]]
        mean = _mean_epoch([epochs[other] for other in nearest], epoch.shape)
        if len(mean):
            artifact[starts[beat] : starts[beat] + len(mean)] = means[beat] = mean
    for _ in range(n_fits):
        covariance = np.zeros((eeg.shape[1],) * 2)
        for beat in means.keys() & ordinary.tolist():
            rows = slice(starts[beat], starts[beat] + len(means[beat]))
            left = eeg[rows] - artifact[rows]
            covariance += left.T @ left / (len(left) * len(ordinary))
        whitening = beat_fit.whitener(covariance, sfreq)
        for beat, mean in means.items():
            rows = slice(starts[beat], starts[beat] + len(mean))
            shapes = beat_fit.Variations(mean, sfreq).at(np.arange(len(mean)))
            few = beat_fit.thinned(len(mean), sfreq)
            parts = beat_fit.evidence(shapes[few], (eeg[rows] - mean)[few], whitening)
            artifact[rows] = mean + beat_fit.most_likely(len(mean) * parts.mean(axis=0), shapes)
    return artifact


def _mean_epoch(epochs: list[Samples], shape: tuple[int, ...]) -> Samples:
    """Return the mean of epochs of unequal lengths, as far as enough of them reach."""
    total = np.zeros(shape)
    counts = np.zeros(shape[0])
    for epoch in epochs:
        total[: len(epoch)] += epoch[: shape[0]]
        counts[: len(epoch)] += 1
    known = counts >= pulse.LEAST_BEATS
    return total[known] / counts[known, None]
