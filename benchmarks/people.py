"""The real recordings of the people who are kept for reporting, or of those kept for tuning."""

import sys
from functools import cache

import harness
import mne
import numpy as np

import rtsource

TUNING = "--tuning" in sys.argv
_TUNED_ON = ("S001", "S002", "S003", "S015", *(f"Subject0{n}" for n in range(4)))
_PADDING_S = 1.5  # the recordings end in zeros, or in a filter's fade


def _people(folder, pattern, suffix):
    names = (
        path.name.removesuffix(suffix) for path in (harness.data_folder() / folder).glob(pattern)
    )
    return sorted(name for name in names if (name in _TUNED_ON) == TUNING)


def runs(state):
    """Return each person's files in a state: ``motor``, ``open``, ``closed`` or ``long``."""
    arithmetic = {p: (f"eegmat/{p}_1.edf",) for p in _people("eegmat", "*_1.edf", "_1.edf")}

    def imagery(*numbers):
        suffix = f"R{numbers[0]:02}.edf"
        people = _people("eegmmidb", f"*{suffix}", suffix)
        return {p: tuple(f"eegmmidb/{p}R{n:02}.edf" for n in numbers) for p in people}

    return {
        "motor": imagery(3, 7, 11),
        "open": imagery(1),
        "closed": imagery(2) | arithmetic,
        "long": imagery(3, 7, 11) | arithmetic,
    }[state]


def blink_files():
    """Return the recordings with labelled blinks."""
    return [f"blinks/rest{n}_raw.fif" for n in (range(1, 5) if TUNING else range(5, 10))]


@cache
def read(*files):
    """Return the EEG of some files, end to end with a gap between each two."""
    raws = [rtsource.read_raw(harness.data_folder() / name).pick("eeg") for name in files]
    raws = [raw.crop(0, raw.times[-1] - _PADDING_S).load_data() for raw in raws]
    return mne.concatenate_raws(raws, verbose="error")


def with_added(raw, volts):
    """Return a copy with ``(n_samples, n_channels)`` volts added."""
    return raw.copy().apply_function(lambda own: own + volts.T, channel_wise=False, verbose="error")


def replay(raw, config, **models):
    """Return each output by name, with ``time_s``, and the kinds of the events."""
    outputs = rtsource.replay(raw, config, **models)
    kinds = [text.partition(":")[0] for text in outputs.annotations.description]
    return dict(zip(outputs.ch_names, outputs.get_data(), strict=True)), kinds


def spread(by_person, worst=min, scale=100, digits=0):
    """Return the median, the range and the worst person, as text."""
    values = scale * np.array(list(by_person.values()), float)
    low, median, high = (f"{x:.{digits}f}" for x in np.nanpercentile(values, [0, 50, 100]))
    return f"{median} ({low} to {high}; worst {worst(by_person, key=by_person.get)})"


def made_up_classes(design, count, rng):
    """Return labels that are ``mixed``, or in ``alternating`` or random ``stretches``."""
    length = 1 if design == "mixed" else rng.integers(2, 6)
    stretches = (np.arange(count) + rng.integers(length)) // length
    classes = np.resize(["a", "b"], stretches[-1] + 1)
    return (classes if design == "alternating" else rng.permutation(classes))[stretches]
