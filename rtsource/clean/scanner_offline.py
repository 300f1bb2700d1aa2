"""Removing the scanner's artifacts from a whole recording, with templates from both sides."""

import numpy as np

from rtsource.clean.scanner_gradient import GradientTemplate
from rtsource.clean.scanner_pulse import LEAST_BEATS, LONGEST_BEAT_S, OUTLIER_RATIO, BeatDetector
from rtsource.core.signal import Floats, Samples

_BEFORE_DETECTION_S = 0.15  # an epoch starts a little before the R wave


def remove_gradient(samples: Samples, sfreq: float, triggers_s: Floats, n_volumes: int) -> Samples:
    """Subtract the average of the live template and the same run backwards in time.

    So the first volumes are as clean as the rest. ``samples`` must have passed ``band_limit``.
    """
    starts = triggers_s * sfreq
    ends = starts + np.median(np.diff(starts))
    first, last = max(int(starts[0]), 0), min(int(ends[-1]), len(samples))
    scan = samples[first:last]
    total, weight = np.zeros_like(scan), np.zeros(len(scan))
    for order, triggers in ((slice(None), starts - first), (slice(None, None, -1), last - ends)):
        template = GradientTemplate(sfreq, scan.shape[1], n_volumes)
        for trigger in triggers:
            template.trigger(trigger)
        artifact, counts = template.predict(scan[order])
        counts[np.isinf(counts)] = 0
        artifact *= counts[:, None]
        total[order] += artifact
        weight[order] += counts
    cleaned = samples.copy()
    cleaned[first:last] -= total / np.maximum(weight, 1)[:, None]
    return cleaned


def remove_pulse(eeg: Samples, ecg: Floats, sfreq: float, n_beats: int) -> tuple[Samples, int]:
    """Subtract the average of the beats around each, and return how many beats there were.

    As an optimal basis set would (Niazy and others, 2005), the template and its derivative are
    fitted to each beat, for its size and timing. The fit is over all channels together.
    """
    starts = np.array(BeatDetector(sfreq).find(ecg), int) - round(_BEFORE_DETECTION_S * sfreq)
    longest = round(LONGEST_BEAT_S * sfreq)
    stops = np.minimum(np.append(starts[1:], len(eeg)), starts + longest)
    epochs = [eeg[start:stop] for start, stop in zip(starts, stops, strict=False)]
    cleaned = eeg.copy()
    if len(epochs) <= LEAST_BEATS:
        return cleaned, len(epochs)
    energies = np.array([epoch.var(axis=0).sum() for epoch in epochs])
    (ordinary,) = (energies <= OUTLIER_RATIO * np.median(energies)).nonzero()
    for beat, epoch in enumerate(epochs):
        total, counts = np.zeros_like(epoch), np.zeros(len(epoch))
        others = ordinary[ordinary != beat]
        for other in others[np.argsort(np.abs(others - beat))[: 2 * n_beats]]:
            shared = min(len(epoch), len(epochs[other]))
            total[:shared] += epochs[other][:shared]
            counts[:shared] += 1
        if (known := (counts >= LEAST_BEATS).sum()) > 1:
            rows = cleaned[starts[beat] : starts[beat] + known]
            rows -= _fitted(total[:known] / counts[:known, None], rows, sfreq)
    return cleaned, len(epochs)


def _fitted(template: Samples, epoch: Samples, sfreq: float) -> Samples:
    shapes = np.stack([template, np.gradient(template, axis=0) * sfreq])
    # Slopes weigh the slow waves of the EEG less.
    slopes = np.diff(shapes, axis=1).reshape(2, -1)
    missed = np.diff(epoch - template, axis=0).ravel()
    change = np.linalg.lstsq(slopes @ slopes.T, slopes @ missed)[0]
    return template + np.tensordot(np.clip(change, (-0.5, -0.02), (0.5, 0.02)), shapes, 1)
