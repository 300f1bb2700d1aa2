"""How exactly stimuli hit the alpha peak of real EEG, beside three published methods.

Stimuli are aimed at the positive peak of 8-12 Hz at O1, at least 30 ms ahead and 0.5 s apart. The
truth is the phase after a filter that runs forwards and backwards. Ours come from the whole
pipeline. Each rival is lent our rules on which cycles get a stimulus: on clean EEG, while the
rhythm is strong, and with patience for a certain forecast. All are compared without them too.

Give ``peak``, ``phases`` or ``settings`` to run one part. ``tune --tuning`` tries every setting of
each rival on the people kept for tuning.
"""

import sys
from typing import NamedTuple

import harness
import numpy as np
import people
import phase_rivals
from scipy.signal import welch

from rtsource.config.load import load_config
from rtsource.core.event_catalogue import StimulusAimed, events_of
from rtsource.features.kinds.stimulus import ForecastNames, StimulusKind
from rtsource.interface.arguments import Reader
from rtsource.pipeline.replay import replay_recording
from rtsource.pipeline.stimuli import Patience
from rtsource.results.phases_hit import Locking, true_phases_deg

BAND_HZ = (8.0, 12.0)
AHEAD_S = 0.03
REFRACTORY_S = 0.5
RIVALS_SFREQ = 160
PEAK = {"channels": ["O1"], "band_hz": BAND_HZ, "ahead_s": AHEAD_S, "refractory_s": REFRACTORY_S}
RULES = {
    "default": PEAK,
    "first_cycle": {**PEAK, "patience_s": 0},
    "always": {**PEAK, "percentile": 0},
}
EIGHT_PHASES = {f"at_{degrees}": {**PEAK, "phase_deg": degrees} for degrees in range(0, 360, 45)}
OTHER_SETTINGS = {
    "opposite": {**PEAK, "control": "opposite"},
    "random": {**PEAK, "control": "random"},
    "percentile_70": {**PEAK, "percentile": 70},
    "first_cycle_above_60": {**PEAK, "percentile": 60, "patience_s": 0},
    "ahead_20_ms": {**PEAK, "ahead_s": 0.02},
    "ahead_60_ms": {**PEAK, "ahead_s": 0.06},
    "ahead_100_ms": {**PEAK, "ahead_s": 0.1},
}
TUNED = {
    "closed": {
        "ecHT": {"window_s": 0.25, "width_hz": 6, "order": 1},
        "ETP": {"window_s": 2, "width_hz": 12, "filter_s": 0.3, "edge_s": 0.02},
        "autoregression": {
            "window_s": 1.5,
            "width_hz": 4,
            "filter_s": 0.2,
            "edge_s": 0.045,
            "order": 2,
        },
    },
    "open": {
        "ecHT": {"window_s": 0.2, "width_hz": 4, "order": 1},
        "ETP": {"window_s": 2, "width_hz": 9, "filter_s": 0.3, "edge_s": 0.02},
        "autoregression": {
            "window_s": 1.5,
            "width_hz": 4,
            "filter_s": 0.2,
            "edge_s": 0.045,
            "order": 2,
        },
    },
}


class Person(NamedTuple):
    """One recording at O1, with our stimuli, and our judgement of the rhythm at each update."""

    volts: np.ndarray
    sfreq: float
    stimuli: dict
    update_samples: np.ndarray
    percentiles: np.ndarray
    certainties: np.ndarray

    def result(self, moments_by_phase):
        """Pool the stimuli that were aimed at each phase."""
        errors_deg = []
        for phase_deg, moments_s in moments_by_phase.items():
            hit_deg = true_phases_deg(self.volts, self.sfreq, BAND_HZ, np.array(moments_s))
            errors_deg.extend(hit_deg - phase_deg)
        minutes = len(self.volts) / self.sfreq / 60
        per_minute = len(errors_deg) / len(moments_by_phase) / minutes
        return Result(Locking.of(np.array(errors_deg)), per_minute)


class Result(NamedTuple):
    locking: Locking
    per_minute: float


def recordings(eyes):
    """With open eyes, a person who has no resting run gives their first run of the motor task."""
    if eyes == "closed":
        return people.runs("closed")
    return {name: files[:1] for name, files in people.runs("motor").items()} | people.runs("open")


def replayed(files, tables):
    raw = people.read(*files)
    replay = replay_recording(Reader().one(raw), load_config({"stimuli": tables}), {}, only_for=())
    names = ForecastNames.of(next(iter(tables)))
    features = replay.runner.layout.feature_names
    columns = [features.index(names.percentile), features.index(names.certainty)]
    rows = np.array([(row.sample, *row.features[columns]) for row in replay.updates()])
    aimed = events_of(StimulusAimed, replay.take_events())
    return Person(
        volts=raw.get_data(picks="O1")[0],
        sfreq=raw.info["sfreq"],
        stimuli={name: [each.aimed_s for each in aimed if each.name == name] for name in tables},
        update_samples=rows[:, 0].astype(int),
        percentiles=rows[:, 1],
        certainties=rows[:, 2],
    )


class RivalForecast:
    """A rival's forecast at some of our updates. It decides when we do, on the same samples."""

    def __init__(self, person, name, settings, *, is_wanted):
        settings = dict(settings)
        # The recordings at 500 Hz hold nothing above 50 Hz, so every third sample will do.
        step = int(person.sfreq // RIVALS_SFREQ)
        sfreq = person.sfreq / step
        lags = step * np.arange(round(settings.pop("window_s") * sfreq))[::-1]
        is_used = is_wanted & (person.update_samples > lags[0])
        newest = person.update_samples[is_used] - 1
        windows = person.volts[newest[:, None] - lags]
        windows -= windows.mean(axis=1, keepdims=True)

        hz, density = welch(person.volts, person.sfreq, nperseg=round(4 * person.sfreq))
        self._hz = np.average(hz, weights=density * (hz >= BAND_HZ[0]) * (hz <= BAND_HZ[1]))
        self._block_s = np.diff(person.update_samples[:2]) / person.sfreq
        self._percentiles = person.percentiles[is_used]
        self._certainties = person.certainties[is_used]
        self.times_s = newest / person.sfreq + AHEAD_S
        self.phases_deg = phase_rivals.RIVALS[name](windows, sfreq, self._hz, AHEAD_S, **settings)

    def stimuli(self, settings):
        """Return the moments at which it aims, under our rules for a table with these settings."""
        table = StimulusKind(**settings)
        patience = Patience(table)
        waits_s = (table.phase_deg - self.phases_deg) % 360 / (360 * self._hz)
        is_due = (waits_s < self._block_s) & (self._percentiles >= table.percentile)
        cycles = zip((self.times_s + waits_s)[is_due], self._certainties[is_due], strict=True)
        moments_s = []
        ready_s = 0.0
        for moment_s, certainty in cycles:
            if moment_s >= ready_s and patience.takes(certainty, self._hz):
                moments_s.append(moment_s)
                ready_s = moment_s + table.refractory_s
        return moments_s


def tune(eyes):
    """Print each rival's best setting. Many updates count, which makes the choice less noisy."""
    group = [replayed(files, {"peak": PEAK}) for files in recordings(eyes).values()]
    for name, grid in phase_rivals.GRIDS.items():
        scores = []
        for settings in grid:
            scores.append(np.mean([tuning_score(each, name, settings) for each in group]))
        best = int(np.argmax(scores))
        harness.show(
            f"Eyes {eyes}, {name}, best of {len(grid)}", f"{scores[best]:.3f} {grid[best]}"
        )


def tuning_score(person, name, settings):
    """Return the locking of a rival's forecasts, at updates at which a stimulus is most welcome."""
    table = StimulusKind(**PEAK)
    is_wanted = person.percentiles >= table.percentile
    is_wanted &= person.certainties >= Patience(table).wanted_certainty
    is_wanted[1::2] = False  # neighbours say nearly the same
    forecast = RivalForecast(person, name, settings, is_wanted=is_wanted)
    true_deg = true_phases_deg(person.volts, person.sfreq, BAND_HZ, forecast.times_s)
    return Locking.of(true_deg - forecast.phases_deg).value


def show(what, results):
    """Print a line about the people's results, and return the median locking and bias."""
    values = {name: each.locking.value for name, each in results.items()}
    biases = {name: abs(each.locking.mean_deg) for name, each in results.items()}
    rates = {name: each.per_minute for name, each in results.items()}
    chance = np.median([each.locking.chance for each in results.values()])
    harness.show(
        f"  {what}",
        f"locking {people.spread(values, scale=1, digits=3)}, chance {chance:.2f}, "
        f"off by {people.spread(biases, worst=max, scale=1)}°, "
        f"{people.spread(rates, scale=1)} a minute",
    )
    return np.median(list(values.values())), np.median(list(biases.values()))


def rival_forecasts(group, eyes):
    """Return each rival's forecast for each person, at every clean update."""
    forecasts = {}
    for rival, settings in TUNED[eyes].items():
        forecasts[rival] = {
            name: RivalForecast(person, rival, settings, is_wanted=person.percentiles >= 0)
            for name, person in group.items()
        }
    return forecasts


def compare(what, tables, group, forecasts):
    """Print how we and each rival do with these tables, pooled. Return our medians."""
    tables_by_phase = {table.get("phase_deg", 0): name for name, table in tables.items()}
    ours = {}
    for name, person in group.items():
        moments = {phase: person.stimuli[table] for phase, table in tables_by_phase.items()}
        ours[name] = person.result(moments)
    locking, bias_deg = show(f"ours, {what}", ours)

    for rival, forecast_of in forecasts.items():
        theirs = {}
        for name, person in group.items():
            aim = forecast_of[name].stimuli
            moments = {phase: aim(tables[table]) for phase, table in tables_by_phase.items()}
            theirs[name] = person.result(moments)
        their_locking, _ = show(f"{rival}, {what}", theirs)
        n_ahead = sum(ours[name].locking.value > theirs[name].locking.value for name in group)
        figure = f"in {n_ahead} of {len(group)} people"
        harness.show("    Ours is ahead", figure, "at the median", locking > their_locking)
    return locking, bias_deg


def replay_all(eyes, tables):
    group = {name: replayed(files, tables) for name, files in recordings(eyes).items()}
    print(f"Eyes {eyes}, {len(group)} people")
    return group


def peak(eyes):
    """Stimuli at the peak, with and without our rules on which cycles get one."""
    group = replay_all(eyes, RULES)
    forecasts = rival_forecasts(group, eyes)
    for name, table in RULES.items():
        locking, bias_deg = compare(name, {name: table}, group, forecasts)
        if (eyes, name) == ("closed", "default"):
            harness.show("  Median locking", f"{locking:.3f}", "0.8", locking >= 0.8)
            harness.show("  Median bias", f"{bias_deg:.1f}°", "under 10°", bias_deg < 10)


def phases(eyes):
    """Stimuli at eight phases, pooled. That leaves less to chance than the peak alone."""
    group = replay_all(eyes, EIGHT_PHASES)
    compare("eight phases", EIGHT_PHASES, group, rival_forecasts(group, eyes))


def settings(eyes):
    """Our stimuli under other settings."""
    group = replay_all(eyes, OTHER_SETTINGS)
    for name in OTHER_SETTINGS:
        compare(name, {name: OTHER_SETTINGS[name]}, group, forecasts={})


if __name__ == "__main__":
    phase_rivals.check()
    parts = [part for part in (peak, phases, settings, tune) if part.__name__ in sys.argv]
    if tune in parts and not people.TUNING:
        sys.exit("The rivals are tuned on the people kept for that. Add --tuning.")
    for part in parts or (peak, phases, settings):
        part("closed")
        part("open")
