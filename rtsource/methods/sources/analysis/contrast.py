"""Where on the cortex two conditions differ in power."""

import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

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

_FEWEST_TRIALS = 3
_FEWEST_PEOPLE = 6  # with fewer, no pattern of signs is rarer than 5%
_LEAST_CLEAN = 0.25  # of a trial; two blinks in four seconds leave under half
_CLUSTERS_LISTED = 10
_RELIABLE_SHARE = 0.7  # of the largest |t|


class RegionRow(NamedTuple):
    """A region's source with the largest |t|, and then the test of the region's mean."""

    region: str
    peak_t: float
    change_db: float
    p_uncorrected: float
    p_corrected: float
    n_corrected: int | None
    peak_x_mm: float
    peak_y_mm: float
    peak_z_mm: float
    mean_change_db: float
    mean_t: float
    mean_p_corrected: float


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

    def regions(self) -> list[RegionRow]:
        """Return a row for each region, the largest |t| first."""
        t = self.map.t
        uncorrected = self.map.p_uncorrected
        corrected = self.map.p_corrected
        means = self.by_region
        corrected_of_means = means.p_corrected
        rows = []
        for number, (name, members) in enumerate(atlas_regions(self.cortex).items()):
            peak = members[np.abs(t[members]).argmax()]
            x_mm, y_mm, z_mm = self._place(peak)
            rows.append(
                RegionRow(
                    region=name,
                    peak_t=float(t[peak]),
                    change_db=float(self.map.difference[peak]),
                    p_uncorrected=float(uncorrected[peak]),
                    p_corrected=float(corrected[peak]),
                    n_corrected=self.map.n_passing(corrected[members]),
                    peak_x_mm=x_mm,
                    peak_y_mm=y_mm,
                    peak_z_mm=z_mm,
                    mean_change_db=float(means.difference[number]),
                    mean_t=float(means.t[number]),
                    mean_p_corrected=float(corrected_of_means[number]),
                )
            )
        return sorted(rows, key=lambda row: -abs(row.peak_t))

    def summary(self) -> dict[str, Any]:
        """Return the peak, and how much of the map passes each threshold.

        A strong change is reliable wherever it leaks to, so the peak is the largest change among
        the sources with nearly the largest |t|.
        """
        t_map = self.map
        sizes = np.abs(self.map.t)
        is_reliable = sizes >= _RELIABLE_SHARE * sizes.max()
        passes = t_map.p_corrected < ALPHA
        if passes.any():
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
            "regions_passing": [
                row.region for row in self.regions() if row.mean_p_corrected < ALPHA
            ],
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


class _Person(NamedTuple):
    """One person's observations: each condition's decibels, ``(n_observations, n_sources)``."""

    first: Floats
    second: Floats
    is_testable: bool = True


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

    observed = []
    notes = []
    for done, (subject, own) in enumerate(people.items()):
        progress("Localising trials", done / len(people))
        whose = f" of subject {subject}" if subject else ""
        counts = [sum(trial.condition == name for trial in own) for name in trials.conditions]
        _require(counts, trials.conditions, whose)
        recordings = list(dict.fromkeys(trial.source.open() for trial in own))
        imager = Imager(recordings, settings, head, use="ratio")
        # Everybody gets the band that was chosen for the first person.
        settings = settings.model_copy(update={"band_hz": imager.band_hz})
        observed.append(
            _observe(imager, own, trials.conditions, whose=whose, is_alone=len(people) == 1)
        )
        notes += imager.notes

    cortex = imager.head.cortex
    t_map, region_map, clusters = _test(observed, cortex, np.random.default_rng(seed))
    if 1 < len(people) < _FEWEST_PEOPLE:
        notes.append(
            f"The test is across {len(people)} people, and needs {_FEWEST_PEOPLE} to pass a "
            "corrected threshold. Contrast each person alone to test across trials."
        )
        logger.warning("%s", notes[-1])
    n_first = sum(len(person.first) for person in observed)
    n_second = sum(len(person.second) for person in observed)
    return Contrast(
        cortex=cortex,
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


def _observe(
    imager: Imager,
    trials: Sequence[Trial],
    conditions: tuple[str, str],
    *,
    whose: str,
    is_alone: bool,
) -> _Person:
    """Return one person's independent observations: trials, groups of them, or stretches.

    EEG drifts. So in a test within one person, whose conditions come in long stretches, each
    stretch counts once. Across people, each person counts once anyway.
    """
    cortex = imager.head.cortex
    powers = _trial_powers(imager, trials, whose)
    groups = [trial.group or trial for trial in powers]
    by_group = _observations(powers, groups, conditions, cortex)
    counts = [len(by_group.first), len(by_group.second)]
    _require(counts, conditions, f"{whose} that are clean and independent")
    stretches = stretch_numbers(trials, [trial.condition for trial in trials])
    if stretches is None or not is_alone:
        return by_group

    # A group that spans stretches still counts once, with the stretch of its first trial.
    stretch_of_trial = dict(zip(trials, stretches.tolist(), strict=True))
    stretch_of_group: dict[object, int] = {}
    for group, trial in zip(groups, powers, strict=True):
        stretch_of_group.setdefault(group, stretch_of_trial[trial])
    joined = [stretch_of_group[group] for group in groups]
    by_stretch = _observations(powers, joined, conditions, cortex)
    caveat = too_few_stretches([len(by_stretch.first), len(by_stretch.second)])
    if caveat:
        imager.note(caveat)
        return by_group._replace(is_testable=False)
    imager.note("The conditions come in stretches, so each of those counts once.")
    return by_stretch


def _test(
    people: Sequence[_Person], cortex: Cortex, rng: np.random.Generator
) -> tuple[TMap, TMap, Sequence[Cluster]]:
    """Return the t-map of the sources, that of the regions' means, and any clusters."""
    regions = list(atlas_regions(cortex).values())

    def by_region(levels: Floats) -> Floats:
        return np.column_stack([levels[:, members].mean(axis=1) for members in regions])

    if len(people) > 1:
        differences = np.array([one.first.mean(axis=0) - one.second.mean(axis=0) for one in people])
        t_map = one_sample_map(differences, rng)
        region_map = one_sample_map(by_region(differences), rng)
        return t_map, region_map, find_clusters(differences, cortex.adjacency, rng)

    (person,) = people
    t_map = two_sample_map(person.first, person.second, rng)
    region_map = two_sample_map(by_region(person.first), by_region(person.second), rng)
    if not person.is_testable:
        # A map with no permutations has no p-values.
        t_map = replace(t_map, null_maxima=np.empty(0))
        region_map = replace(region_map, null_maxima=np.empty(0))
    return t_map, region_map, []


def _require(counts: Sequence[int], conditions: tuple[str, str], which: str) -> None:
    """Refuse a condition with too few trials. ``which`` says more of them in the message."""
    for name, count in zip(conditions, counts, strict=True):
        if count < _FEWEST_TRIALS:
            raise DataError(
                f"A contrast needs {_FEWEST_TRIALS} or more trials a condition, and there are "
                f"{count} of {name!r}{which}. Add recordings, or choose other conditions."
            )


def _trial_powers(imager: Imager, trials: Sequence[Trial], whose: str) -> dict[Trial, Floats]:
    """Return the power of each trial that is clean enough, and inside its recording."""
    recordings = dict.fromkeys(trial.source.open() for trial in trials)
    eeg = dict(zip(recordings, imager.eeg, strict=True))
    usable = {}
    for trial in trials:
        volts = eeg[trial.source.open()].take(imager.head.channels, trial.start_s, trial.stop_s)
        if len(volts) >= max(2, _LEAST_CLEAN * (trial.stop_s - trial.start_s) * imager.sfreq):
            usable[trial] = volts
    n_lost = len(trials) - len(usable)
    if n_lost:
        imager.note(
            f"{n_lost} of {len(trials)} trials{whose} are left out: three quarters of each is "
            "artifact, or lies outside the recording."
        )
    n_samples = sum(len(volts) for volts in usable.values())
    n_batches = min(len(usable), math.ceil(n_samples / SAMPLES_AT_ONCE))
    # Batches are dealt at random: alternating conditions must not land in batches of their own.
    order = [list(usable)[index] for index in np.random.default_rng(0).permutation(len(usable))]
    powers: dict[Trial, Floats] = {}
    for first in range(n_batches):
        batch = sorted(order[first::n_batches], key=trials.index)
        estimates = imager.solve([usable[trial] for trial in batch])
        powers |= {trial: one.power() for trial, one in zip(batch, estimates, strict=True)}
    return powers


def _observations(
    powers: dict[Trial, Floats],
    groups: Sequence[object],
    conditions: tuple[str, str],
    cortex: Cortex,
) -> _Person:
    """Return the mean decibels of each group of trials, in each condition."""
    levels = decibels(np.array(list(powers.values())), cortex) if powers else ()
    grouped: dict[str, dict[object, list[Floats]]] = {name: {} for name in conditions}
    for trial, group, level in zip(powers, groups, levels, strict=True):
        grouped[trial.condition].setdefault(group, []).append(level)

    def means(condition: str) -> Floats:
        return np.array([np.mean(group, axis=0) for group in grouped[condition].values()])

    return _Person(first=means(conditions[0]), second=means(conditions[1]))
