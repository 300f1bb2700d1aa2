"""How soon a real change shows in each preset's feature, beside the settings of 0.2.0.

The trained band's power is doubled, from one moment on, in real EEG. The feature's response is
counted in SDs of its own wandering, so that a quicker but noisier feature gains nothing. Each
person's curve is the mean over a doubling at every second. ``--tuning`` takes the other people.
"""

from functools import partial

import harness
import mne
import numpy as np
import people

from rtsource.config.load import load_config
from rtsource.core.signal import Signal
from rtsource.features.band_power import BandPower, ThetaAlpha

BEFORE_S = 10
AFTER_S = 8
SHOWN_S = (0.25, 0.5, 0.75, 1, 1.5, 2, 4, AFTER_S)
OCCIPITAL = ("Oz", "O1", "O2")


def theta_alpha(signal, **mean):
    return ThetaAlpha(signal, theta_hz=(4, 7), alpha_hz=(8, 13), **mean)


def ratio_of(preset, window_s):
    """Return the old stage and today's."""
    smoothing_s = load_config(preset).bands.smoothing_s
    return partial(theta_alpha, window_s=window_s), partial(theta_alpha, smoothing_s=smoothing_s)


def band_of(config, name, **old):
    band = load_config(config).bands.extra[name]
    return (
        partial(BandPower, name=name, band_hz=band.band_hz, **old),
        partial(band.make_stage, name=name, band_hz=band.band_hz),
    )


def cases():
    """Return each one's people, electrodes, doubled band, and old and new stage."""
    plain_theta = {"bands": {"extra": {"own": {"band_hz": [4, 7]}}}}
    alpha = band_of("alpha", "quick_alpha", window_s=0.25, cfir_delay_s=0.1)
    smr = band_of("smr", "smr", window_s=0.4, cfir_delay_s=0.15)
    return {
        "monitor, closed eyes": ("closed", OCCIPITAL, (4, 7), *ratio_of("monitor", 3)),
        "monitor, open eyes": ("motor", OCCIPITAL, (4, 7), *ratio_of("monitor", 3)),
        "alpha-theta": ("closed", OCCIPITAL, (4, 7), *ratio_of("alpha-theta", 1.5)),
        "alpha": ("motor", OCCIPITAL, (8, 12), *alpha),
        "smr": ("motor", ("C4",), (12, 15), *smr),
        "theta at Fz": ("motor", ("Fz",), (4, 7), *band_of(plain_theta, "own", window_s=1)),
    }


def response(raw, electrodes, band_hz, make_stage):
    """Return the log feature's mean rise after a doubling, in SDs, at every 10 ms."""
    present = tuple(name for name in electrodes if name in raw.ch_names)
    signal = Signal(raw.info["sfreq"], present)
    eeg = raw.get_data(present)
    edges = {"l_trans_bandwidth": 1, "h_trans_bandwidth": 1}
    band = mne.filter.filter_data(eeg, signal.sfreq, *band_hz, **edges, verbose="error").T
    eeg = eeg.T

    def log_feature(volts):
        return np.log(make_stage(signal).process(volts)[:, -1])

    n_before = signal.n_samples(BEFORE_S)
    n_after = signal.n_samples(AFTER_S)
    onsets = range(n_before, len(eeg) - n_after, signal.n_samples(1))
    plain = log_feature(eeg)
    rises = []
    for onset in onsets:
        after = slice(onset, onset + n_after)
        doubled = eeg[: after.stop].copy()
        doubled[after] += (np.sqrt(2) - 1) * band[after]
        rises.append(log_feature(doubled)[after] - plain[after])
    in_sds = np.mean(rises, axis=0) / plain[n_before:].std()
    return np.interp(np.arange(100 * AFTER_S + 1) / 100, np.arange(n_after) / signal.sfreq, in_sds)


def seconds_to(curve, level):
    return np.argmax(curve >= level) / 100 if curve.max() >= level else np.inf


def compare(name, state, electrodes, band_hz, old_stage, new_stage):
    raws = {person: people.read(files[0]) for person, files in people.runs(state).items()}
    old = {person: response(raw, electrodes, band_hz, old_stage) for person, raw in raws.items()}
    new = {person: response(raw, electrodes, band_hz, new_stage) for person, raw in raws.items()}
    print(f"{name}, {len(raws)} people. The median rise in SDs after {SHOWN_S} s:")
    for label, curves in (("0.2.0", old), ("today", new)):
        median = np.median([*curves.values()], axis=0)
        harness.show(f"  {label}", " ".join(f"{median[round(100 * s)]:.2f}" for s in SHOWN_S))

    old_s = {person: seconds_to(old[person], old[person][-1] / 2) for person in raws}
    new_s = {person: seconds_to(new[person], old[person][-1] / 2) for person in raws}
    harness.show("  s to half of the old final size, 0.2.0", people.spread(old_s, max, 1, 2))
    harness.show("  the same today", people.spread(new_s, max, 1, 2))
    times = {person: new_s[person] / old_s[person] for person in raws}
    most = 0.5 if name.startswith("monitor") else 1
    is_quick = np.median([*times.values()]) <= most
    harness.show(
        "  as a share of the old time, %", people.spread(times, max), f"{most:.0%}", is_quick
    )
    for after_s in (4, AFTER_S):
        sizes = {person: new[person][100 * after_s] / old[person][-1] for person in raws}
        is_large = np.median([*sizes.values()]) >= 0.9
        harness.show(
            f"  size after {after_s} s, % of the old", people.spread(sizes), "90%", is_large
        )


if __name__ == "__main__":
    for name, case in cases().items():
        compare(name, *case)
