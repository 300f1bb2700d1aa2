"""How exactly stimuli hit the alpha peak of real EEG, beside three published methods.

Stimuli are aimed at the positive peak of 8-12 Hz at O1, at least 30 ms ahead and 0.5 s apart. The
truth is the phase after a filter that runs forwards and backwards. Ours come from the whole
pipeline. Each rival may give its stimuli at the same moments as ours may: on clean EEG, while the
rhythm is strong. Since that rule is ours, all are compared without it too.

With ``--tuning``, it tries every setting of each rival on the people kept for tuning.
"""

from functools import cache
from typing import NamedTuple

import harness
import numpy as np
import people
import phase_rivals
from scipy.signal import welch

from rtsource.config.load import load_config
from rtsource.core.event_catalogue import StimulusAimed, events_of
from rtsource.interface.arguments import Reader
from rtsource.pipeline.replay import replay_recording
from rtsource.results.phases_hit import Locking, true_phases_deg

BAND_HZ = (8.0, 12.0)
AHEAD_S = 0.03
REFRACTORY_S = 0.5
RIVALS_SFREQ = 160
PEAK = {"channels": ["O1"], "band_hz": BAND_HZ, "ahead_s": AHEAD_S, "refractory_s": REFRACTORY_S}
STIMULI = {
    "strong": {**PEAK, "percentile": 50},
    "always": {**PEAK, "percentile": 0},
    "opposite": {**PEAK, "control": "opposite"},
    "random": {**PEAK, "control": "random"},
    "strongest": {**PEAK, "percentile": 70},
    "ahead_20_ms": {**PEAK, "ahead_s": 0.02},
    "ahead_60_ms": {**PEAK, "ahead_s": 0.06},
    "ahead_100_ms": {**PEAK, "ahead_s": 0.1},
}
TUNED = {
    "closed": {
        "ecHT": {"window_s": 0.25, "width_hz": 6, "order": 1},
        "ETP": {"window_s": 2, "width_hz": 6, "filter_s": 0.2, "edge_s": 0.007},
        "autoregression": {
            "window_s": 1.5,
            "width_hz": 4,
            "filter_s": 0.2,
            "edge_s": 0.045,
            "order": 8,
        },
    },
    "open": {
        "ecHT": {"window_s": 0.2, "width_hz": 3, "order": 1},
        "ETP": {"window_s": 2, "width_hz": 6, "filter_s": 0.3, "edge_s": 0.007},
        "autoregression": {
            "window_s": 1.5,
            "width_hz": 4,
            "filter_s": 0.3,
            "edge_s": 0.045,
            "order": 8,
        },
    },
}


class Person(NamedTuple):
    """One recording at O1, with our stimuli, and the rhythm's strength at each update."""

    volts: np.ndarray
    sfreq: float
    stimuli: dict
    update_samples: np.ndarray
    percentiles: np.ndarray

    def locking(self, times_s):
        return Locking.of(true_phases_deg(self.volts, self.sfreq, BAND_HZ, np.array(times_s)))


def recordings(eyes):
    """With open eyes, a person who has no resting run gives their first run of the motor task."""
    if eyes == "closed":
        return people.runs("closed")
    return {name: files[:1] for name, files in people.runs("motor").items()} | people.runs("open")


@cache
def replayed(files):
    raw = people.read(*files)
    replay = replay_recording(Reader().one(raw), load_config({"stimuli": STIMULI}), {}, only_for=())
    column = replay.runner.layout.feature_names.index("strong_percentile")
    samples, percentiles = np.array(
        [(row.sample, row.features[column]) for row in replay.updates()]
    ).T
    aimed = events_of(StimulusAimed, replay.take_events())
    stimuli = {name: [each.aimed_s for each in aimed if each.name == name] for name in STIMULI}
    volts = raw.get_data(picks="O1")[0]
    return Person(volts, raw.info["sfreq"], stimuli, samples.astype(int), percentiles)


def rival_stimuli(person, name, settings, *, percentile, refractory_s=REFRACTORY_S):
    """Return the moments at which a rival aims. It decides whenever we do, on the same samples."""
    settings = dict(settings)
    # The recordings at 500 Hz hold nothing above 50 Hz, so every third sample will do.
    step = int(person.sfreq // RIVALS_SFREQ)
    sfreq = person.sfreq / step
    lags = step * np.arange(round(settings.pop("window_s") * sfreq))[::-1]
    newest = person.update_samples[person.percentiles >= percentile] - 1
    newest = newest[newest >= lags[0]]
    windows = person.volts[newest[:, None] - lags]
    windows -= windows.mean(axis=1, keepdims=True)

    hz, density = welch(person.volts, person.sfreq, nperseg=round(4 * person.sfreq))
    own_hz = np.average(hz, weights=density * (hz >= BAND_HZ[0]) * (hz <= BAND_HZ[1]))
    phases_deg = phase_rivals.RIVALS[name](windows, sfreq, own_hz, AHEAD_S, **settings)
    waits_s = -phases_deg % 360 / (360 * own_hz)
    is_due = waits_s < np.diff(person.update_samples[:2]) / person.sfreq
    moments_s = [-np.inf]
    for moment_s in (newest / person.sfreq + AHEAD_S + waits_s)[is_due]:
        if moment_s >= moments_s[-1] + refractory_s:
            moments_s.append(moment_s)
    return moments_s[1:]


def tune(eyes):
    """Print each rival's best setting. Every cycle counts, which makes the choice less noisy."""
    group = [replayed(files) for files in recordings(eyes).values()]
    for name, grid in phase_rivals.GRIDS.items():
        scores = []
        for settings in grid:
            options = {"percentile": 50, "refractory_s": 0.05}
            found = [each.locking(rival_stimuli(each, name, settings, **options)) for each in group]
            scores.append(np.mean([each.value for each in found]))
        best = int(np.argmax(scores))
        harness.show(
            f"Eyes {eyes}, {name}, best of {len(grid)}", f"{scores[best]:.3f} {grid[best]}"
        )


def show(what, lockings):
    values = {name: each.value for name, each in lockings.items()}
    biases = {name: abs(each.mean_deg) for name, each in lockings.items()}
    n_stimuli = np.median([each.n for each in lockings.values()])
    chance = np.median([each.chance for each in lockings.values()])
    harness.show(
        f"  {what}",
        f"locking {people.spread(values, scale=1, digits=2)}, chance {chance:.2f}, "
        f"off the peak by {people.spread(biases, worst=max, scale=1)}°, {n_stimuli:.0f} stimuli",
    )
    return np.median(list(values.values())), np.median(list(biases.values()))


def compare(eyes):
    group = {name: replayed(files) for name, files in recordings(eyes).items()}
    rates = {
        name: len(p.stimuli["strong"]) * 60 * p.sfreq / len(p.volts) for name, p in group.items()
    }
    print(f"Eyes {eyes}, {len(group)} people. Stimuli a minute: {people.spread(rates, scale=1)}")
    for table in STIMULI:
        ours = {name: each.locking(each.stimuli[table]) for name, each in group.items()}
        locking, bias_deg = show(f"ours, {table}", ours)
        if (eyes, table) == ("closed", "strong"):
            harness.show("  Median locking", f"{locking:.3f}", "0.8", locking >= 0.8)
            harness.show("  Median bias", f"{bias_deg:.1f}°", "under 10°", bias_deg < 10)
        if table not in ("strong", "always"):
            continue
        percentile = STIMULI[table]["percentile"]
        for rival, settings in TUNED[eyes].items():
            theirs = {
                name: each.locking(rival_stimuli(each, rival, settings, percentile=percentile))
                for name, each in group.items()
            }
            their_locking, _ = show(f"{rival}, {table}", theirs)
            n_ahead = sum(ours[name].value > theirs[name].value for name in group)
            figure = f"in {n_ahead} of {len(group)} people"
            harness.show("    Ours is ahead", figure, "at the median", locking > their_locking)


if __name__ == "__main__":
    phase_rivals.check()
    for state in ("closed", "open"):
        if people.TUNING:
            tune(state)
        else:
            compare(state)
