"""Where on the cortex two conditions differ in power."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rtsource.core.errors import ConfigError, DataError
from rtsource.core.progress import Progress, no_progress
from rtsource.core.signal import Floats
from rtsource.head.cortex import NO_REGION, Cortex
from rtsource.head.model import Head
from rtsource.head.regions import atlas_regions
from rtsource.io.stretches import stretch_numbers, too_few_stretches
from rtsource.io.trials import Trial
from rtsource.methods.sources.analysis.imaging import (
    SAMPLES_AT_ONCE,
    Imager,
    ImagingSettings,
    decibels,
)
from rtsource.methods.sources.analysis.trials import Trials
from rtsource.methods.sources.maths.statistics import (
    ALPHA,
    Cluster,
    TMap,
    find_clusters,
    one_sample_map,
    two_sample_map,
)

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
    "mean_change_db",
    "mean_t",
    "mean_p_corrected",
)

_FEWEST_TRIALS = 3
_FEWEST_PEOPLE = 6  # with fewer, no pattern of signs is rarer than 5%
_LEAST_CLEAN = 0.25  # of a trial; two blinks in four seconds leave under half
_CLUSTERS_LISTED = 10
_NEARLY = 0.7


@dataclass(frozen=True, eq=False)
class Contrast:
    """A t-map of power in decibels, of the first condition less the second.

    Attributes
    ----------
    by_region
        The same test of each region's mean, corrected over the regions.
    clusters
        Across people, the heaviest first.
    n_observations
        The trials, or groups or stretches of trials, in each condition.
    n_people
        With more than one, the test is across people, of each one's mean difference.
    """

    cortex: Cortex
    method: str
    band_hz: tuple[float, float]
    conditions: tuple[str, str]
    map: TMap
    by_region: TMap
    clusters: Sequence[Cluster]
    n_observations: tuple[int, int]
    n_people: int
    simulated: bool
    notes: tuple[str, ...]

    def regions(self) -> list[tuple[Any, ...]]:
        """Return a row of `REGION_COLUMNS` for each region, the largest |t| first."""
        t = self.map.t
        uncorrected = self.map.p_uncorrected
        corrected = self.map.p_corrected
        rows = []
        means = np.array([self.by_region.difference, self.by_region.t, self.by_region.p_corrected])
        for (name, members), mean in zip(atlas_regions(self.cortex).items(), means.T, strict=True):
            peak = members[np.abs(t[members]).argmax()]
            figures = (
                float(values[peak]) for values in (t, self.map.difference, uncorrected, corrected)
            )
            n_corrected = self.map.n_passing(corrected[members])
            peak_mm = self._place(peak)
            rows.append((name, *figures, n_corrected, *peak_mm, *mean.tolist()))
        return sorted(rows, key=lambda row: -abs(row[1]))

    def summary(self) -> dict[str, Any]:
        """Return the peak, and how much of the map passes each threshold.

        A strong change is reliable wherever it leaks to, so the peak is the largest change among
        the sources with nearly the largest |t|.
        """
        t_map = self.map
        sizes = np.abs(self.map.t)
        is_reliable = sizes >= _NEARLY * sizes.max()
        if (passes := t_map.p_corrected < ALPHA).any():
            is_reliable &= passes
        peak = self.cortex.peak(np.abs(t_map.difference) * is_reliable)
        return {
            "peak_mni_mm": self._place(peak),
            "peak_region": self.cortex.region_of(peak),
            "peak_t": float(t_map.t[peak]),
            "peak_change_db": float(t_map.difference[peak]),
            "peak_p_uncorrected": float(t_map.p_uncorrected[peak]),
            "peak_p_corrected": float(t_map.p_corrected[peak]),
            "p": float(t_map.p_corrected.min()),
            "n_uncorrected": t_map.n_passing(t_map.p_uncorrected),
            "n_corrected": t_map.n_passing(t_map.p_corrected),
            "clusters": [self._describe(each) for each in self.clusters[:_CLUSTERS_LISTED]],
            "regions_passing": [row[0] for row in self.regions() if row[-1] < ALPHA],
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

    @property
    def p_cluster(self) -> Floats:
        """The p-value of the cluster that each source lies in, or else 1."""
        p = np.ones(self.cortex.n_sources)
        for cluster in self.clusters:
            p[cluster.sources] = cluster.p
        return p

    def _place(self, source: int) -> list[float]:
        return list(self.cortex.positions_mm[source].round(1).tolist())

    def _describe(self, cluster: Cluster) -> dict[str, Any]:
        peak = cluster.sources[np.abs(self.map.difference[cluster.sources]).argmax()]
        return {
            "peak_region": self.cortex.region_of(peak),
            "peak_mni_mm": self._place(peak),
            "peak_change_db": float(self.map.difference[peak]),
            "n_sources": len(cluster.sources),
            "p": cluster.p,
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
    settings = settings or ImagingSettings()
    people = defaultdict(list)
    for trial in trials.trials:
        people[trial.subject].append(trial)
    if head is not None and len(people) > 1:
        raise ConfigError(f"`forward=` is one person's head, and the trials are of {len(people)}.")

    observations = []
    notes = []
    caveat = ""
    for done, (subject, own) in enumerate(people.items()):
        progress("Localising trials", done / len(people))
        whose = f" of subject {subject}" if subject else ""
        _require([sum(t.condition == c for t in own) for c in trials.conditions], trials, whose)
        recordings = list(dict.fromkeys(trial.source.open() for trial in own))
        imager = Imager(recordings, settings, head, use="ratio")
        settings = settings.model_copy(update={"band_hz": imager.band_hz})
        powers = _trial_powers(imager, own, whose)
        cortex = imager.head.cortex
        groups = [trial.group or trial for trial in powers]
        observations.append(_observations(powers, groups, trials.conditions, cortex))
        _require(
            list(map(len, observations[-1])), trials, f"{whose} that are clean and independent"
        )
        stretches = stretch_numbers(own, [trial.condition for trial in own])
        if len(people) == 1 and stretches is not None:
            numbers = dict(zip(own, stretches.tolist(), strict=True))
            firsts: dict[object, int] = {}  # a group that spans stretches still counts once
            joined = [firsts.setdefault(g, numbers[t]) for g, t in zip(groups, powers, strict=True)]
            whole = _observations(powers, joined, trials.conditions, cortex)
            caveat = too_few_stretches(list(map(len, whole)))
            imager.note(caveat or "The conditions come in stretches, so each of those counts once.")
            observations = observations if caveat else [whole]
        notes += imager.notes

    rng = np.random.default_rng(seed)
    regions = list(atlas_regions(cortex).values())
    clusters = []

    def by_region(levels: Floats) -> Floats:
        return np.column_stack([levels[:, members].mean(axis=1) for members in regions])

    if len(people) == 1:
        first, second = observations[0]
        maps = [two_sample_map(first, second, rng)]
        maps.append(two_sample_map(by_region(first), by_region(second), rng))
    else:
        differences = np.array([a.mean(0) - b.mean(0) for a, b in observations])
        maps = [one_sample_map(each, rng) for each in (differences, by_region(differences))]
        clusters = find_clusters(differences, cortex.adjacency, rng)
    t_map, region_map = (replace(m, null_maxima=np.empty(0)) if caveat else m for m in maps)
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
        by_region=region_map,
        clusters=clusters,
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
    powers: dict[Trial, Floats],
    groups: Sequence[object],
    conditions: tuple[str, str],
    cortex: Cortex,
) -> tuple[Floats, Floats]:
    """Return each condition's decibels, ``(n_groups, n_sources)``."""
    sides: tuple[dict[object, list[Floats]], ...] = defaultdict(list), defaultdict(list)
    levels = decibels(np.array(list(powers.values())), cortex) if powers else ()
    for trial, group, level in zip(powers, groups, levels, strict=True):
        sides[conditions.index(trial.condition)][group].append(level)
    first, second = (np.array([np.mean(g, axis=0) for g in side.values()]) for side in sides)
    return first, second
