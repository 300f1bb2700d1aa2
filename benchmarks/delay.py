"""How soon a real change shows in each preset's feature, beside the settings of 0.2.0.

A band's power is doubled or halved, from one moment on, in real EEG. The feature's response is
counted in SDs of its own wandering, so that a quicker but noisier feature gains nothing. Each
person's curve is the mean over a change at every second.

Name parts to run only those: default, directions, presets, source. ``--tuning`` takes the other
people.
"""

import sys
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import NamedTuple

import harness
import mne
import numpy as np
import people

from rtsource.config.load import load_config
from rtsource.core.signal import Signal
from rtsource.features.band_power import BandPower, ThetaAlpha
from rtsource.head.model import make_head
from rtsource.methods.sources.kalman.design import Designer
from rtsource.methods.sources.stages.kalman import KalmanStage

BEFORE_S = 10
AFTER_S = 8
SHOWN_S = (0.25, 0.5, 0.75, 1, 1.5, 2, 4, AFTER_S)
OCCIPITAL = ("Oz", "O1", "O2")
THETA_HZ = (4, 7)
ALPHA_HZ = (8, 13)


class Case(NamedTuple):
    """Whose EEG is changed and how, and the makers of the stages that are compared on it."""

    state: str
    electrodes: tuple[str, ...] | None
    band_hz: tuple[float, float]
    stages: tuple[Callable, Callable]
    power_ratio: float = 2.0
    most_time: float = 1.0


def theta_alpha(signal, **mean):
    return ThetaAlpha(signal, theta_hz=THETA_HZ, alpha_hz=ALPHA_HZ, **mean)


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


def region_power(signal, **changes):
    """Return the stage of the preset `source`. It keeps its first filter, the uniform one."""
    settings = load_config("source").sources.model_copy(update={"weighting": "uniform", **changes})
    return KalmanStage(signal, Designer(make_head(signal.channels), signal.sfreq, settings))


def default_cases():
    stages = ratio_of("monitor", 3)
    return {
        "monitor, closed eyes": Case("closed", OCCIPITAL, THETA_HZ, stages, most_time=0.5),
        "monitor, open eyes": Case("motor", OCCIPITAL, THETA_HZ, stages, most_time=0.5),
    }


def direction_cases():
    changes = {
        "theta halved": {"band_hz": THETA_HZ, "power_ratio": 0.5},
        "alpha doubled": {"band_hz": ALPHA_HZ, "most_time": 0.5},
        "alpha halved": {"band_hz": ALPHA_HZ, "power_ratio": 0.5},
    }
    cases = {}
    for words, change in changes.items():
        for name, case in default_cases().items():
            cases[f"{name}, {words}"] = case._replace(most_time=1.0)._replace(**change)
    return cases


def preset_cases():
    plain_theta = {"bands": {"extra": {"own": {"band_hz": THETA_HZ}}}}
    alpha = band_of("alpha", "quick_alpha", window_s=0.25, cfir_delay_s=0.1)
    smr = band_of("smr", "smr", window_s=0.4, cfir_delay_s=0.15)
    return {
        "alpha-theta": Case("closed", OCCIPITAL, THETA_HZ, ratio_of("alpha-theta", 1.5)),
        "alpha": Case("motor", OCCIPITAL, (8, 12), alpha),
        "smr": Case("motor", ("C4",), (12, 15), smr),
        "theta at Fz": Case("motor", ("Fz",), THETA_HZ, band_of(plain_theta, "own", window_s=1)),
    }


def source_cases():
    moving = partial(region_power, window_s=1.0, smoothing_s=None)
    return {"source": Case("motor", None, ALPHA_HZ, (moving, region_power))}


def response(raw, case, make_stage):
    """Return the size of the log feature's mean response to the change, in SDs, at every 10 ms."""
    present = tuple(name for name in case.electrodes or raw.ch_names if name in raw.ch_names)
    signal = Signal(raw.info["sfreq"], present)
    eeg = raw.get_data(present)
    edges = {"l_trans_bandwidth": 1, "h_trans_bandwidth": 1}
    band = mne.filter.filter_data(eeg, signal.sfreq, *case.band_hz, **edges, verbose="error")
    changed = (eeg + (np.sqrt(case.power_ratio) - 1) * band).T
    eeg = eeg.T

    def log_feature(stage, volts):
        return np.log(stage.process(volts)[:, -1])

    n_before = signal.n_samples(BEFORE_S)
    n_after = signal.n_samples(AFTER_S)
    n_between = signal.n_samples(1)
    stage = make_stage(signal)
    plain = log_feature(deepcopy(stage), eeg)
    stage.process(eeg[:n_before])
    responses = []
    for onset in range(n_before, len(eeg) - n_after, n_between):
        after = slice(onset, onset + n_after)
        responses.append(log_feature(deepcopy(stage), changed[after]) - plain[after])
        stage.process(eeg[onset : onset + n_between])
    in_sds = np.mean(responses, axis=0) / plain[n_before:].std()
    in_sds *= np.sign(in_sds[-1])
    return np.interp(np.arange(100 * AFTER_S + 1) / 100, np.arange(n_after) / signal.sfreq, in_sds)


def seconds_to(curve, level):
    return np.argmax(curve >= level) / 100 if curve.max() >= level else np.inf


def compare(name, case):
    old_stage, new_stage = case.stages
    raws = {person: people.read(files[0]) for person, files in people.runs(case.state).items()}
    old = {person: response(raw, case, old_stage) for person, raw in raws.items()}
    new = {person: response(raw, case, new_stage) for person, raw in raws.items()}
    print(f"{name}, {len(raws)} people. The median response in SDs after {SHOWN_S} s:")
    for label, curves in (("0.2.0", old), ("today", new)):
        median = np.median([*curves.values()], axis=0)
        harness.show(f"  {label}", " ".join(f"{median[round(100 * s)]:.2f}" for s in SHOWN_S))

    old_s = {person: seconds_to(old[person], old[person][-1] / 2) for person in raws}
    new_s = {person: seconds_to(new[person], old[person][-1] / 2) for person in raws}
    harness.show("  s to half of the old final size, 0.2.0", people.spread(old_s, max, 1, 2))
    harness.show("  the same today", people.spread(new_s, max, 1, 2))
    times = {person: new_s[person] / old_s[person] for person in raws}
    most = case.most_time
    is_quick = np.median([*times.values()]) <= most
    figure = people.spread(times, max, digits=1)
    harness.show("  as a share of the old time, %", figure, f"{most:.0%}", is_quick)
    for after_s in (4, AFTER_S):
        sizes = {person: new[person][100 * after_s] / old[person][-1] for person in raws}
        is_large = np.median([*sizes.values()]) >= 0.9
        harness.show(
            f"  size after {after_s} s, % of the old", people.spread(sizes), "90%", is_large
        )


PARTS = {
    "default": default_cases,
    "directions": direction_cases,
    "presets": preset_cases,
    "source": source_cases,
}

if __name__ == "__main__":
    for part in [word for word in sys.argv[1:] if word != "--tuning"] or PARTS:
        for name, case in PARTS[part]().items():
            compare(name, case)
