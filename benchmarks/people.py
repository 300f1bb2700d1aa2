"""The real recordings of the people who are kept for reporting, or of those kept for tuning."""

import sys
from collections import defaultdict
from functools import cache

import harness
import mne
import numpy as np

import rtsource

TUNING = "--tuning" in sys.argv
_TUNED_ON = ("S001", "S002", "S003", "S015", *(f"Subject0{n}" for n in range(4)))
_PADDING_S = 1.5  # the recordings end in zeros, or in a filter's fade


def _people(folder, pattern, suffix, everybody):
    paths = (harness.data_folder() / folder).glob(pattern)
    names = sorted(path.name.removesuffix(suffix) for path in paths)
    if everybody and not TUNING:
        return names
    return [name for name in names if (name in _TUNED_ON) == TUNING]


def runs(state, *, everybody=False):
    """Return each person's files in a state: ``motor``, ``open``, ``closed`` or ``long``.

    ``everybody`` adds the people kept for tuning, for a figure that too few others could give.
    """
    resting = _people("eegmat", "*_1.edf", "_1.edf", everybody)
    arithmetic = {person: (f"eegmat/{person}_1.edf",) for person in resting}

    def imagery(*numbers):
        suffix = f"R{numbers[0]:02}.edf"
        people = _people("eegmmidb", f"*{suffix}", suffix, everybody)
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


def muse_files():
    """Return the recordings of a Muse headset. There are so few that all are reported."""
    names = ["a_neutral", "a_relaxed"]
    if not TUNING:
        names += ["b_neutral", "b_relaxed", "one_day1", "one_day2"]
    return [f"muse/{name}.csv" for name in names]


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
    """Return each output by name, with ``time_s``, and the times of the events by their kind."""
    outputs = rtsource.replay(raw, config, **models)
    events = defaultdict(list)
    for mark in outputs.annotations:
        events[mark["description"].partition(":")[0]].append(mark["onset"] - outputs.first_time)
    return dict(zip(outputs.ch_names, outputs.get_data(), strict=True)), events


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
