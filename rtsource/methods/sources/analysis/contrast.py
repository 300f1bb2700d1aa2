"""Where on the cortex two conditions differ in power."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rtsource.core.errors import ConfigError, DataError
from rtsource.core.progress import Progress, no_progress
from rtsource.core.signal import Floats
from rtsource.head.cortex import NO_REGION, Cortex
from rtsource.head.model import Head
from rtsource.head.regions import atlas_regions
from rtsource.io.trials import Trial
from rtsource.methods.sources.analysis.imaging import SAMPLES_AT_ONCE, Imager, ImagingSettings
from rtsource.methods.sources.analysis.trials import Trials
from rtsource.methods.sources.maths.statistics import ALPHA, TMap, one_sample_map, two_sample_map

if TYPE_CHECKING:
    import mne

logger = logging.getLogger(__name__)

REGION_COLUMNS = (
    "region",
    "peak_t",
    "change_db",
    "p_uncorrected",
    "p_corrected",
    "n_corrected",
    "peak_x_mm",
    "peak_y_mm",
    "peak_z_mm",
)

_FEWEST_TRIALS = 3
_FEWEST_PEOPLE = 6  # with fewer, no pattern of signs is rarer than 5%
_LEAST_CLEAN = 0.25  # of a trial; two blinks in four seconds leave under half
_POWER_FLOOR = 1e-4  # of the mean: sparse methods give most sources no power, and so no logarithm


@dataclass(frozen=True, eq=False)
class Contrast:
    """A t-map of power in decibels, of the first condition less the second.

    Attributes
    ----------
    n_observations
        The trials, or groups of trials, in each condition.
    n_people
        With more than one, the test is across people, of each one's mean difference.
    """

    cortex: Cortex
    method: str
    band_hz: tuple[float, float]
    conditions: tuple[str, str]
    map: TMap
    n_observations: tuple[int, int]
    n_people: int
    simulated: bool
    notes: tuple[str, ...]

    def regions(self) -> list[tuple[Any, ...]]:
        """Return a row of `REGION_COLUMNS` for each region, the largest |t| first."""
        t, uncorrected, corrected = self.map.t, self.map.p_uncorrected, self.map.p_corrected
        rows = []
        for name, members in atlas_regions(self.cortex).items():
            peak = members[np.abs(t[members]).argmax()]
            figures = (
                float(values[peak]) for values in (t, self.map.difference, uncorrected, corrected)
            )
            n_corrected = int((corrected[members] < ALPHA).sum())
            rows.append(
                (name, *figures, n_corrected, *self.cortex.positions_mm[peak].round(1).tolist())
            )
        return sorted(rows, key=lambda row: -abs(row[1]))

    def summary(self) -> dict[str, Any]:
        """Return the largest effect, and how much of the map passes each threshold."""
        t_map, peak = self.map, self.cortex.peak(np.abs(self.map.t))
        return {
            "peak_mni_mm": self.cortex.positions_mm[peak].round(1).tolist(),
            "peak_region": self.cortex.region_of(peak),
            "peak_t": float(t_map.t[peak]),
            "peak_change_db": float(t_map.difference[peak]),
            "peak_p_uncorrected": float(t_map.p_uncorrected[peak]),
            "peak_p_corrected": float(t_map.p_corrected[peak]),
            "n_uncorrected": int((t_map.p_uncorrected < ALPHA).sum()),
            "n_corrected": int((t_map.p_corrected < ALPHA).sum()),
            "n_sources": int((self.cortex.region_index != NO_REGION).sum()),
            "t_uncorrected": t_map.uncorrected_threshold,
            "t_corrected": t_map.corrected_threshold,
            "degrees_of_freedom": t_map.degrees_of_freedom,
            "conditions": dict(zip(self.conditions, self.n_observations, strict=True)),
            "n_people": self.n_people,
            "method": self.method,
            "band_hz": self.band_hz,
            "simulated": self.simulated,
            "notes": self.notes,
        }

    def to_source_estimate(self) -> "mne.SourceEstimate":
        """Return the t-map as MNE's source estimate."""
        from rtsource.head.forward import source_estimate

        return source_estimate(self.cortex, self.map.t)


def contrast(
    trials: Trials,
    settings: ImagingSettings | None = None,
    *,
    head: Head | None = None,
    seed: int = 0,
    progress: Progress = no_progress,
) -> Contrast:
    """Test each source's band power between two conditions.

    The inverse method sees a person's trials together and without their labels, so that nothing
    it learns can favour a condition.
    """
    settings, people = settings or ImagingSettings(), defaultdict(list)
    for trial in trials.trials:
        people[trial.subject].append(trial)
    if head is not None and len(people) > 1:
        raise ConfigError(f"`forward=` is one person's head, and the trials are of {len(people)}.")

    observations, notes = [], []
    for done, (subject, own) in enumerate(people.items()):
        progress("Localising trials", done / len(people))
        whose = f" of subject {subject}" if subject else ""
        _require([sum(t.condition == c for t in own) for c in trials.conditions], trials, whose)
        recordings = list(dict.fromkeys(trial.source.open() for trial in own))
        imager = Imager(recordings, settings, head, for_statistics=True)
        settings = settings.model_copy(update={"band_hz": imager.band_hz})
        powers = _trial_powers(imager, own, whose)
        observations.append(_observations(powers, trials.conditions, imager.head.cortex))
        _require(
            list(map(len, observations[-1])), trials, f"{whose} that are clean and independent"
        )
        notes += imager.notes

    rng = np.random.default_rng(seed)
    if len(people) == 1:
        t_map = two_sample_map(*observations[0], rng)
    else:
        t_map = one_sample_map(np.array([a.mean(0) - b.mean(0) for a, b in observations]), rng)
    if 1 < len(people) < _FEWEST_PEOPLE:
        notes.append(
            f"The test is across {len(people)} people, and needs {_FEWEST_PEOPLE} to pass a "
            "corrected threshold. Contrast each person alone to test across trials."
        )
        logger.warning("%s", notes[-1])
    n_first, n_second = (sum(len(pair[side]) for pair in observations) for side in (0, 1))
    return Contrast(
        cortex=imager.head.cortex,
        method=settings.method,
        band_hz=imager.band_hz,
        conditions=trials.conditions,
        map=t_map,
        n_observations=(n_first, n_second),
        n_people=len(people),
        simulated=any(trial.source.open().simulated for trial in trials.trials),
        notes=tuple(dict.fromkeys(notes)),
    )


def _require(counts: Sequence[int], trials: Trials, which: str) -> None:
    for name, count in zip(trials.conditions, counts, strict=True):
        if count < _FEWEST_TRIALS:
            raise DataError(
                f"A contrast needs {_FEWEST_TRIALS} or more trials a condition, and there are "
                f"{count} of {name!r}{which}. Add recordings, or choose other conditions."
            )


def _trial_powers(imager: Imager, trials: Sequence[Trial], whose: str) -> dict[Trial, Floats]:
    """Return the power of each trial that is clean enough, and inside its recording."""
    eeg = dict(zip(dict.fromkeys(trial.source.open() for trial in trials), imager.eeg, strict=True))
    usable = {}
    for trial in trials:
        volts = eeg[trial.source.open()].take(imager.head.channels, trial.start_s, trial.stop_s)
        if len(volts) >= max(2, _LEAST_CLEAN * (trial.stop_s - trial.start_s) * imager.sfreq):
            usable[trial] = volts
    if n_lost := len(trials) - len(usable):
        imager.note(
            f"{n_lost} of {len(trials)} trials{whose} are left out: three quarters of each is "
            "artifact, or lies outside the recording."
        )
    n_batches = min(len(usable), -(-sum(map(len, usable.values())) // SAMPLES_AT_ONCE))
    # Batches are dealt at random: alternating conditions must not land in batches of their own.
    order = [list(usable)[index] for index in np.random.default_rng(0).permutation(len(usable))]
    powers: dict[Trial, Floats] = {}
    for batch in (order[first::n_batches] for first in range(n_batches)):
        batch.sort(key=trials.index)
        estimates = imager.solve([usable[trial] for trial in batch])
        powers |= {trial: one.power() for trial, one in zip(batch, estimates, strict=True)}
    return powers


def _observations(
    powers: dict[Trial, Floats], conditions: tuple[str, str], cortex: Cortex
) -> tuple[Floats, Floats]:
    """Return each condition's decibels, ``(n_observations, n_sources)``; 0 on the medial wall."""
    floor = _POWER_FLOOR * sum(power.mean() for power in powers.values()) / max(len(powers), 1)
    groups: tuple[dict[object, list[Floats]], ...] = defaultdict(list), defaultdict(list)
    for trial, power in powers.items():
        level = (
            10 * np.log10(power + floor + np.finfo(float).tiny) * (cortex.region_index != NO_REGION)
        )
        groups[conditions.index(trial.condition)][trial.group or trial].append(level)
    first, second = (np.array([np.mean(g, axis=0) for g in side.values()]) for side in groups)
    return first, second
