"""From trials to the labelled windows that the live stage would have seen."""

from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import NDArray

from rtsource.core.errors import DataError, list_some
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Samples
from rtsource.core.stage import Conditions
from rtsource.core.support import Support
from rtsource.io.recording import Recording
from rtsource.io.trials import Trial, TrialFile
from rtsource.methods.emotion.maths.comparison import Windows
from rtsource.methods.emotion.maths.features import SFREQ
from rtsource.methods.emotion.maths.targets import RATING_CLASSES, UNLABELLED, Target
from rtsource.methods.emotion.maths.windows import mend
from rtsource.methods.emotion.training.trials import Notes
from rtsource.pipeline.preprocess import preprocessing_stages
from rtsource.pipeline.screening import Stretch, screen
from rtsource.quality.settings import Screening

MOST_WINDOWS = 2000  # of one person

_PIECE_S = 1.0
_N_LEEWAY = 3  # rounding may carry a window this far past the last sample
_FEWEST_GROUPS = 2
_MOST_SPOILT = 1 / 3
_FLAT_V = 1e-12


@dataclass(frozen=True, eq=False)
class Cut:
    """A trial's usable windows. Trials with equal ``group`` stay on one side of a split."""

    trial: Trial
    group: Trial
    windows: Sequence[NDArray[np.float32]]


@dataclass(frozen=True)
class Cutter:
    """Cuts trials into windows. With ``screening``, the guard and the gate see it as live."""

    preprocessing: Preprocessing
    n_samples: int
    supports: Sequence[Support]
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
        kept = {trial: mended for trial in whole if (mended := _mended(found[trial]))}
        spoilt = [trial.where for trial in whole if trial not in kept]
        if self.screening and len(spoilt) > _MOST_SPOILT * len(whole):
            names = list_some(recording.name for recording in recordings.values())
            self.notes.add(
                f"{len(spoilt)} of the {len(whole)} trials of {names} look like artifact, too many "
                "to leave out, so the decoder may learn artifacts."
            )
            return replace(self, screening=None).cut(trials, recordings)
        self.notes.left_out("as flat or mostly artifact", spoilt)
        groups = _join_groups(list(kept), self.notes)
        return [Cut(trial, groups[trial], windows) for trial, windows in kept.items()]

    def _starts(self, trial: Trial, most: int) -> list[int]:
        n_fitting = int((trial.stop_s - trial.start_s) * SFREQ + 0.5) // self.n_samples
        numbers = np.linspace(0, n_fitting, min(n_fitting, most), endpoint=False).astype(int)
        return (round(trial.start_s * SFREQ) + numbers * self.n_samples).tolist()

    def _stretches(
        self, recording: Recording, until_s: float
    ) -> Iterator[tuple[int, np.ndarray, NDArray[np.bool_]]]:
        """Yield the first sample, the volts and the clean samples of each stretch between gaps."""
        signal = recording.signal
        wanted = recording.crop(0, min(until_s + _PIECE_S, recording.duration_s))
        stages = preprocessing_stages(signal, self.preprocessing)
        supports = [each.behind(self.preprocessing) for each in self.supports]
        pieces = screen(wanted, supports, self.screening) if self.screening else _as_it_is(wanted)
        begins, replaced = [0, *wanted.breaks], Counter[str]()
        for number, unbroken in groupby(pieces, lambda piece: bisect(begins, piece.start) - 1):
            for stage in stages:
                stage.reset()
            parts, marks = [], []
            for _, rows, conditions, is_artifact in unbroken:
                marks.append(np.isfinite(rows).all(axis=1) & (not is_artifact))
                replaced.update(dict.fromkeys(conditions.bad_channels, len(rows)))
                rows = np.nan_to_num(rows, posinf=0.0, neginf=0.0)
                for stage in stages:
                    rows = stage.process(rows)
                parts.append(rows.astype(np.float32))
            volts = np.concatenate(parts)
            moments = (np.arange(len(volts)) * (signal.sfreq / SFREQ)).astype(int)
            clean = np.concatenate(marks).take(moments, mode="clip")
            yield round(begins[number] * SFREQ / signal.sfreq), volts, clean
        if bad := [name for name, count in replaced.items() if count > wanted.n_samples / 10]:
            self.notes.add(f"{recording.name}: interpolated while bad: {list_some(sorted(bad))}.")


def _as_it_is(recording: Recording) -> Iterator[Stretch]:
    for begin, end in pairwise([0, *recording.breaks, recording.n_samples]):
        volts = recording.crop(begin / recording.sfreq, end / recording.sfreq).volts()
        yield Stretch(begin, volts, Conditions(), is_artifact=False)


def _mended(windows: Sequence[tuple[Samples, NDArray[np.bool_]]]) -> list[NDArray[np.float32]]:
    """Return the windows that are clean enough, and not flat."""
    mended = (mend(*window) for window in windows)
    return [
        np.array(each, np.float32) for each in mended if each is not None and each.std() > _FLAT_V
    ]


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


def label(cuts: Sequence[Cut], columns: Mapping[str, bool], whose: str, notes: Notes) -> Windows:
    """Gather windows with the labels of each column that can be validated, and name the others."""
    labels = {}
    for name, is_rating in columns.items():
        cells = [cut.trial.classes.get(name, "") for cut in cuts]
        classes = _usable_classes(cuts, cells, f"Column {name}{whose}", is_rating, notes)
        if classes:
            numbers = [classes.index(cell) if cell in classes else UNLABELLED for cell in cells]
            labels[Target(name=name, classes=classes, is_rating=is_rating)] = np.array(numbers)
    return Windows(
        volts=np.array([window for cut in cuts for window in cut.windows]),
        trial=np.repeat(np.arange(len(cuts)), [len(cut.windows) for cut in cuts]),
        groups=_number([cut.group for cut in cuts]),
        people=_number([cut.trial.subject for cut in cuts]),
        labels=labels,
    )


def _usable_classes(
    cuts: Sequence[Cut], cells: Sequence[str], column: str, is_rating: bool, notes: Notes
) -> tuple[str, ...]:
    groups, files = defaultdict(set), defaultdict(set)
    for cut, cell in zip(cuts, cells, strict=True):
        if cell:
            groups[cell].add(cut.group)
            files[cut.trial.source].add(cell)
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
    if len(files) <= 2 * len(classes) and all(len(own) == 1 for own in files.values()):
        notes.add(
            "Some classes never share a recording, so their scores may reflect whatever else "
            "differs between the recordings."
        )
    return RATING_CLASSES if is_rating else classes


def _number(keys: Sequence[object]) -> NDArray[np.intp]:
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.intp)
