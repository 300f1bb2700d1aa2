"""From trials to the windows that the live stage would have seen."""

from bisect import bisect
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsource.core.errors import DataError, list_some
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.stage import Conditions, Stage
from rtsource.io.recording import Recording
from rtsource.io.trials import Trial, TrialFile
from rtsource.methods.emotion.maths.features import SFREQ, Bands
from rtsource.methods.emotion.maths.representations import MOST_SPOILT
from rtsource.methods.emotion.maths.tangent import band_covariance
from rtsource.methods.emotion.maths.windows import band_supports, mend
from rtsource.methods.emotion.training.notes import Notes
from rtsource.pipeline.preprocess import preprocessing_stages
from rtsource.pipeline.screening import Stretch, screen
from rtsource.quality.settings import Screening

MOST_WINDOWS = 2000  # of one person

_PIECE_S = 1.0
_N_LEEWAY = 3  # rounding may carry a window this far past the last sample
_FLAT_V = 1e-12


class _Excerpt(NamedTuple):
    """Preprocessed EEG with its artifacts marked.

    ``clean`` has two columns: whether a sample is clean in the covariances' band, and in all bands.
    """

    volts: np.ndarray
    clean: NDArray[np.bool_]


class Window(NamedTuple):
    """One window, as the methods take it.

    Attributes
    ----------
    volts
        The EEG without its artifacts. Unless ``is_clean``, only those in the covariances' band are
        cut out.
    covariance
        Of that band.
    is_clean
        Whether enough was left once the artifacts of all bands were cut out.
    """

    volts: NDArray[np.float32]
    covariance: NDArray[np.float32]
    is_clean: bool


@dataclass(frozen=True, eq=False)
class TrialWindows:
    """A trial's usable windows. Trials with equal ``group`` stay on one side of a split."""

    trial: Trial
    group: Trial
    windows: Sequence[Window]


@dataclass(frozen=True)
class Cutter:
    """Cuts trials into windows. With ``screening``, the guard and the gate see it as live."""

    preprocessing: Preprocessing
    n_samples: int
    bands_hz: Bands
    screening: Screening | None
    notes: Notes

    def cut(
        self, trials: Sequence[Trial], recordings: Mapping[TrialFile, Recording]
    ) -> list[TrialWindows]:
        """Return the windows of one person's trials, and name the trials that have none."""
        if len(trials) > MOST_WINDOWS:
            raise DataError(
                f"One person has {len(trials):,} trials, past the limit of {MOST_WINDOWS:,}. "
                "Join short trials into longer ones, or name the people in a column 'subject'."
            )
        excerpts = self._excerpts(trials, recordings)
        reason = f"for want of {self.n_samples / SFREQ:g} s without a gap (see `window_s=`)"
        self.notes.left_out(reason, (trial.where for trial in trials if not excerpts[trial]))
        whole = [trial for trial in trials if excerpts[trial]]

        mended = {trial: list(self._mended(excerpts[trial])) for trial in whole}
        kept = {trial: windows for trial, windows in mended.items() if windows}
        spoilt = [trial.where for trial in whole if trial not in kept]
        if self.screening and len(spoilt) > MOST_SPOILT * len(whole):
            names = list_some(recording.name for recording in recordings.values())
            self.notes.add(
                f"{len(spoilt)} of the {len(whole)} trials of {names} look like artifact, too many "
                "to leave out, so the decoder may learn artifacts."
            )
            return replace(self, screening=None).cut(trials, recordings)
        self.notes.left_out("as flat or mostly artifact", spoilt)
        self._note_remaining_artifacts([window for own in kept.values() for window in own])

        groups = _join_groups(list(kept), self.notes)
        files = list(recordings)
        in_time = sorted(kept, key=lambda trial: (files.index(trial.source), trial.start_s))
        return [TrialWindows(trial, groups[trial], kept[trial]) for trial in in_time]

    def _excerpts(
        self, trials: Sequence[Trial], recordings: Mapping[TrialFile, Recording]
    ) -> dict[Trial, list[_Excerpt]]:
        """Return the EEG of each trial's windows. A window that spans a gap is left out."""
        starts = {trial: self._starts(trial, MOST_WINDOWS // len(trials)) for trial in trials}
        excerpts: dict[Trial, list[_Excerpt]] = {trial: [] for trial in trials}
        for source, recording in recordings.items():
            own = [trial for trial in trials if trial.source is source]
            until_s = max(trial.stop_s for trial in own)
            for begin, stretch in self._stretches(recording, until_s):
                for trial in own:
                    excerpts[trial] += self._within(stretch, [n - begin for n in starts[trial]])
        return excerpts

    def _within(self, stretch: _Excerpt, starts: Sequence[int]) -> Iterator[_Excerpt]:
        """Yield those of the windows with these first samples that lie within a stretch."""
        last_start = len(stretch.volts) - self.n_samples
        if last_start < 0:
            return
        for start in starts:
            if 0 <= start <= last_start + _N_LEEWAY:
                first = min(start, last_start)
                rows = slice(first, first + self.n_samples)
                yield _Excerpt(stretch.volts[rows], stretch.clean[rows])

    def _mended(self, excerpts: Sequence[_Excerpt]) -> Iterator[Window]:
        """Cut the artifacts out. Yield the windows that are then long enough, and not flat."""
        for volts, clean in excerpts:
            in_band = mend(volts, clean[:, 0])
            if in_band is not None and in_band.std() > _FLAT_V:
                in_all_bands = mend(volts, clean[:, 1])
                best = in_band if in_all_bands is None else in_all_bands
                yield Window(
                    volts=np.array(best, np.float32),
                    covariance=band_covariance(in_band, self.bands_hz).astype(np.float32),
                    is_clean=in_all_bands is not None,
                )

    def _note_remaining_artifacts(self, windows: Sequence[Window]) -> None:
        n_spoilt = sum(not window.is_clean for window in windows)
        if n_spoilt > MOST_SPOILT * len(windows):
            self.notes.add(
                f"{n_spoilt} of {len(windows)} windows have artifacts outside the "
                "covariances' band, too many to leave out. The paper's methods may learn them, and "
                "are not chosen unasked."
            )

    def _starts(self, trial: Trial, most: int) -> list[int]:
        """Return the first samples of a trial's windows, evenly spread if too many would fit."""
        n_fitting = int((trial.stop_s - trial.start_s) * SFREQ + 0.5) // self.n_samples
        numbers = np.linspace(0, n_fitting, min(n_fitting, most), endpoint=False).astype(int)
        return (round(trial.start_s * SFREQ) + numbers * self.n_samples).tolist()

    def _stretches(self, recording: Recording, until_s: float) -> Iterator[tuple[int, _Excerpt]]:
        """Yield each stretch between gaps, with its first sample at the decoder's rate."""
        sfreq = recording.sfreq
        wanted = recording.crop(0, min(until_s + _PIECE_S, recording.duration_s))
        stages = preprocessing_stages(recording.signal, self.preprocessing)
        begins = [0, *wanted.breaks]
        n_bad: Counter[str] = Counter()

        def number_of_stretch(piece: Stretch) -> int:
            return bisect(begins, piece.start) - 1

        for number, pieces in groupby(self._screened(wanted), number_of_stretch):
            begin = round(begins[number] * SFREQ / sfreq)
            yield begin, _preprocessed(pieces, stages, sfreq=sfreq, n_bad=n_bad)
        bad = [name for name, count in n_bad.items() if count > wanted.n_samples / 10]
        if bad:
            self.notes.add(f"{recording.name}: interpolated while bad: {list_some(sorted(bad))}.")

    def _screened(self, recording: Recording) -> Iterable[Stretch]:
        """Return a recording in pieces, each with what the guard and the gate say of it."""
        if not self.screening:
            return _as_it_is(recording)
        supports = band_supports(self.preprocessing.channels, self.bands_hz)
        supports = tuple(support.behind(self.preprocessing) for support in supports)
        return screen(recording, supports, self.screening)


def _preprocessed(
    pieces: Iterable[Stretch], stages: Sequence[Stage], *, sfreq: float, n_bad: Counter[str]
) -> _Excerpt:
    """Join pieces that have no gap between them, and count each channel's bad samples."""
    for stage in stages:
        stage.reset()
    parts = []
    marks = []
    for _, rows, conditions, is_artifact in pieces:
        is_artifact_in_band = is_artifact and not conditions.for_supports(0).clean
        is_finite = np.isfinite(rows).all(axis=1, keepdims=True)
        marks.append(is_finite & ~np.array([is_artifact_in_band, is_artifact]))
        n_bad.update(dict.fromkeys(conditions.bad_channels, len(rows)))
        rows = np.nan_to_num(rows, posinf=0.0, neginf=0.0)
        for stage in stages:
            rows = stage.process(rows)
        parts.append(rows.astype(np.float32))
    volts = np.concatenate(parts)
    # The marks are at the recording's rate, and the volts at the decoder's.
    samples = (np.arange(len(volts)) * (sfreq / SFREQ)).astype(int)
    return _Excerpt(volts, np.concatenate(marks).take(samples, axis=0, mode="clip"))


def _as_it_is(recording: Recording) -> Iterator[Stretch]:
    for begin, end in pairwise([0, *recording.breaks, recording.n_samples]):
        volts = recording.crop(begin / recording.sfreq, end / recording.sfreq).volts()
        yield Stretch(begin, volts, Conditions(), is_artifact=False)


def _join_groups(trials: Sequence[Trial], notes: Notes) -> dict[Trial, Trial]:
    """Return a trial that stands for each one's group.

    Trials share a group if the table says so, and also if they overlap, since a test on shared
    samples would not be held out. Groups are merged as disjoint sets are: each trial points to a
    parent, and the trial at the root stands for them all.
    """
    parent = {trial: trial for trial in trials}

    def root(trial: Trial) -> Trial:
        while parent[trial] is not trial:
            trial = parent[trial]
        return trial

    first_of_group: dict[str, Trial] = {}
    for trial in trials:
        if trial.group:
            parent[trial] = first_of_group.setdefault(trial.group, trial)

    last_to_end: dict[TrialFile, Trial] = {}
    joined = []
    for trial in sorted(trials, key=lambda trial: trial.start_s):
        earlier = last_to_end.setdefault(trial.source, trial)
        overlaps = earlier.stop_s - trial.start_s > 1 / SFREQ
        if overlaps and root(trial) is not root(earlier):
            parent[root(trial)] = root(earlier)
            joined.append(trial.where)
        if trial.stop_s > earlier.stop_s:
            last_to_end[trial.source] = trial
    if joined:
        notes.add(f"Grouped with an earlier trial that they overlap: {list_some(joined)}.")
    return {trial: root(trial) for trial in trials}
