"""From trials to the labelled windows that the live stage would have seen."""

from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsource.core.errors import DataError, list_some
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Samples
from rtsource.core.stage import Conditions
from rtsource.io.recording import Recording
from rtsource.io.stretches import stretch_numbers, too_few_stretches
from rtsource.io.trials import Trial, TrialFile
from rtsource.methods.emotion.maths.design import Design
from rtsource.methods.emotion.maths.features import SFREQ, Bands
from rtsource.methods.emotion.maths.representations import MOST_SPOILT, Windows
from rtsource.methods.emotion.maths.tangent import band_covariance
from rtsource.methods.emotion.maths.targets import RATING_CLASSES, UNLABELLED, Labels, Target
from rtsource.methods.emotion.maths.windows import band_supports, mend
from rtsource.methods.emotion.training.trials import Notes, TrialSet
from rtsource.pipeline.preprocess import preprocessing_stages
from rtsource.pipeline.screening import Stretch, screen
from rtsource.quality.settings import Screening

MOST_WINDOWS = 2000  # of one person

_PIECE_S = 1.0
_N_LEEWAY = 3  # rounding may carry a window this far past the last sample
_FEWEST_GROUPS = 2
_FLAT_V = 1e-12


class Window(NamedTuple):
    """Artifacts are cut from the covariance's band, and if it ``is_clean``, from all ``volts``."""

    volts: NDArray[np.float32]
    covariance: NDArray[np.float32]
    is_clean: bool


@dataclass(frozen=True, eq=False)
class Cut:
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

    def cut(self, trials: Sequence[Trial], recordings: Mapping[TrialFile, Recording]) -> list[Cut]:
        """Return the windows of one person's trials, and name the trials that have none."""
        if len(trials) > MOST_WINDOWS:
            raise DataError(
                f"One person has {len(trials):,} trials, past the limit of {MOST_WINDOWS:,}. "
                "Join short trials into longer ones, or name the people in a column 'subject'."
            )
        starts = {trial: self._starts(trial, MOST_WINDOWS // len(trials)) for trial in trials}
        found: dict[Trial, list[tuple[Samples, NDArray[np.bool_]]]] = defaultdict(list)
        for source, recording in recordings.items():
            own = [trial for trial in trials if trial.source is source]
            for begin, volts, clean in self._stretches(recording, max(t.stop_s for t in own)):
                for trial, start in ((t, s - begin) for t in own for s in starts[t]):
                    if 0 <= start <= len(volts) - self.n_samples + _N_LEEWAY:
                        rows = slice(min(start + self.n_samples, len(volts)))
                        window = volts[rows][-self.n_samples :], clean[rows][-self.n_samples :]
                        found[trial] += [window] * (len(window[0]) == self.n_samples)
        reason = f"for want of {self.n_samples / SFREQ:g} s without a gap (see `window_s=`)"
        self.notes.left_out(reason, (trial.where for trial in trials if not found[trial]))
        whole = [trial for trial in trials if found[trial]]
        kept = {trial: mended for trial in whole if (mended := [*self._mended(found[trial])])}
        spoilt = [trial.where for trial in whole if trial not in kept]
        if self.screening and len(spoilt) > MOST_SPOILT * len(whole):
            names = list_some(recording.name for recording in recordings.values())
            self.notes.add(
                f"{len(spoilt)} of the {len(whole)} trials of {names} look like artifact, too many "
                "to leave out, so the decoder may learn artifacts."
            )
            return replace(self, screening=None).cut(trials, recordings)
        self.notes.left_out("as flat or mostly artifact", spoilt)
        flags = [window.is_clean for windows in kept.values() for window in windows]
        if flags.count(False) > MOST_SPOILT * len(flags):
            self.notes.add(
                f"{flags.count(False)} of {len(flags)} windows have artifacts outside the "
                "covariances' band, too many to leave out. The paper's methods may learn them, and "
                "are not chosen unasked."
            )
        groups = _join_groups(list(kept), self.notes)
        files = list(recordings)
        in_time = sorted(kept, key=lambda trial: (files.index(trial.source), trial.start_s))
        return [Cut(trial, groups[trial], kept[trial]) for trial in in_time]

    def _mended(self, windows: Sequence[tuple[Samples, NDArray[np.bool_]]]) -> Iterator[Window]:
        """Yield the windows that are clean enough, and not flat."""
        for volts, clean in windows:
            partly, wholly = (mend(volts, column) for column in clean.T)
            if partly is not None and partly.std() > _FLAT_V:
                covariance = band_covariance(partly, self.bands_hz).astype(np.float32)
                best = partly if wholly is None else wholly
                yield Window(np.array(best, np.float32), covariance, wholly is not None)

    def _starts(self, trial: Trial, most: int) -> list[int]:
        n_fitting = int((trial.stop_s - trial.start_s) * SFREQ + 0.5) // self.n_samples
        numbers = np.linspace(0, n_fitting, min(n_fitting, most), endpoint=False).astype(int)
        return (round(trial.start_s * SFREQ) + numbers * self.n_samples).tolist()

    def _stretches(
        self, recording: Recording, until_s: float
    ) -> Iterator[tuple[int, np.ndarray, NDArray[np.bool_]]]:
        """Yield the first sample and the volts of each stretch between gaps, and two columns.

        These say which samples are clean in the covariances' band, and which in all bands.
        """
        signal = recording.signal
        wanted = recording.crop(0, min(until_s + _PIECE_S, recording.duration_s))
        stages = preprocessing_stages(signal, self.preprocessing)
        supports = band_supports(self.preprocessing.channels, self.bands_hz)
        supports = tuple(each.behind(self.preprocessing) for each in supports)
        pieces = screen(wanted, supports, self.screening) if self.screening else _as_it_is(wanted)
        begins = [0, *wanted.breaks]
        replaced = Counter[str]()
        for number, unbroken in groupby(pieces, lambda piece: bisect(begins, piece.start) - 1):
            for stage in stages:
                stage.reset()
            parts = []
            marks = []
            for _, rows, conditions, is_artifact in unbroken:
                is_spoilt = [is_artifact and not conditions.for_supports(0).clean, is_artifact]
                marks.append(np.isfinite(rows).all(axis=1, keepdims=True) & ~np.array(is_spoilt))
                replaced.update(dict.fromkeys(conditions.bad_channels, len(rows)))
                rows = np.nan_to_num(rows, posinf=0.0, neginf=0.0)
                for stage in stages:
                    rows = stage.process(rows)
                parts.append(rows.astype(np.float32))
            volts = np.concatenate(parts)
            moments = (np.arange(len(volts)) * (signal.sfreq / SFREQ)).astype(int)
            clean = np.concatenate(marks).take(moments, axis=0, mode="clip")
            yield round(begins[number] * SFREQ / signal.sfreq), volts, clean
        if bad := [name for name, count in replaced.items() if count > wanted.n_samples / 10]:
            self.notes.add(f"{recording.name}: interpolated while bad: {list_some(sorted(bad))}.")


def _as_it_is(recording: Recording) -> Iterator[Stretch]:
    for begin, end in pairwise([0, *recording.breaks, recording.n_samples]):
        volts = recording.crop(begin / recording.sfreq, end / recording.sfreq).volts()
        yield Stretch(begin, volts, Conditions(), is_artifact=False)


def _join_groups(trials: Sequence[Trial], notes: Notes) -> dict[Trial, Trial]:
    """Return a trial that stands for each one's group. Trials that share samples share a group."""
    leader = {trial: trial for trial in trials}

    def head(trial: Trial) -> Trial:
        while leader[trial] is not trial:
            trial = leader[trial]
        return trial

    first: dict[str, Trial] = {}
    for trial in (trial for trial in trials if trial.group):
        leader[trial] = first.setdefault(trial.group, trial)
    furthest: dict[TrialFile, Trial] = {}
    joined = []
    for trial in sorted(trials, key=lambda trial: trial.start_s):
        before = furthest.setdefault(trial.source, trial)
        if before.stop_s - trial.start_s > 1 / SFREQ and head(trial) is not head(before):
            leader[head(trial)] = head(before)
            joined.append(trial.where)
        if trial.stop_s > before.stop_s:
            furthest[trial.source] = trial
    if joined:
        notes.add(f"Grouped with an earlier trial that they overlap: {list_some(joined)}.")
    return {trial: head(trial) for trial in trials}


def label(cuts: Sequence[Cut], trials: TrialSet, whose: str, notes: Notes) -> Windows:
    """Gather windows with the design of each column that can be validated, and name the others."""
    designs = {}
    for name, is_rating in trials.columns.items():
        cells = [cut.trial.classes.get(name, "") for cut in cuts]
        column = f"Column {name}{whose}"
        if classes := _usable_classes(cuts, cells, column, is_rating, notes):
            labels = np.array([classes.index(c) if c in classes else UNLABELLED for c in cells])
            # DEAP's trials are stored by video, and were shown in a random order.
            design, caveat = _design(cuts, labels, are_in_time=not trials.is_deap)
            designs[Target(name=name, classes=classes, is_rating=is_rating)] = design
            notes.add(caveat and f"{column}: {caveat}")
    windows = [window for cut in cuts for window in cut.windows]
    return Windows(
        volts=np.array([window.volts for window in windows]),
        covariances=np.array([window.covariance for window in windows]),
        is_clean=np.array([window.is_clean for window in windows]),
        trial=np.repeat(np.arange(len(cuts)), [len(cut.windows) for cut in cuts]),
        designs=designs,
    )


def _design(cuts: Sequence[Cut], labels: Labels, *, are_in_time: bool) -> tuple[Design, str]:
    """Return the design, and why it allows no test if it does not."""
    groups = _number([c.group for c in cuts])
    people = _number([c.trial.subject for c in cuts])
    labelled = np.flatnonzero(labels != UNLABELLED)
    found = stretch_numbers([cuts[i].trial for i in labelled.tolist()], labels[labelled].tolist())
    if found is None or not are_in_time:
        return Design.of(labels, groups, people), ""
    counts = [len(set(found[labels[labelled] == each])) for each in np.unique(labels[labelled])]
    if caveat := too_few_stretches(counts):
        return replace(Design.of(labels, groups, people), is_testable=False), caveat
    stretches = len(cuts) + np.arange(len(cuts))
    stretches[labelled] = found
    design = Design.of(labels, groups, people, stretches)
    if not np.ptp(design.blocks[labelled]):
        caveat = (
            "Its groups cut across its stretches, so there is no p-value. Make them whole runs."
        )
        return replace(Design.of(labels, groups, people), is_testable=False), caveat
    return design, ""


def _usable_classes(
    cuts: Sequence[Cut], cells: Sequence[str], column: str, is_rating: bool, notes: Notes
) -> tuple[str, ...]:
    groups = defaultdict(set)
    for cut, cell in zip(cuts, cells, strict=True):
        if cell:
            groups[cell].add(cut.group)
    if len(groups) < 2:
        found = f"only one class ({next(iter(groups))})" if groups else "no usable trial"
        cure = " If these numbers are classes, write them as words; if not, check `scale=`."
        notes.add(
            f"{column} has {found}, so it is not trained.{cure * (is_rating and bool(groups))}"
        )
        return ()
    classes = tuple(sorted(cell for cell in groups if len(groups[cell]) >= _FEWEST_GROUPS))
    if rare := sorted(set(groups) - set(classes)):
        outcome = "left out" if len(classes) > 1 else "not trained"
        notes.add(
            f"{column} has only one trial or group of {list_some(rare)}, which cannot be held out "
            f"and learnt at once, so it is {outcome}. Add trials, or use smaller groups."
        )
    if len(classes) < 2:
        return ()
    return RATING_CLASSES if is_rating else classes


def _number(keys: Sequence[object]) -> NDArray[np.intp]:
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.intp)
