"""The labels of the trials' windows, and how each column of them can be validated."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rtsource.core.errors import list_some
from rtsource.io.stretches import stretch_numbers, too_few_stretches
from rtsource.methods.emotion.maths.design import Design
from rtsource.methods.emotion.maths.representations import Windows
from rtsource.methods.emotion.maths.targets import RATING_CLASSES, UNLABELLED, Labels, Target
from rtsource.methods.emotion.training.notes import Notes
from rtsource.methods.emotion.training.trials import TrialSet
from rtsource.methods.emotion.training.windows import TrialWindows

_FEWEST_GROUPS = 2


def label_windows(
    cuts: Sequence[TrialWindows], trials: TrialSet, whose: str, notes: Notes
) -> Windows:
    """Gather windows with the design of each column that can be validated, and name the others.

    ``whose`` follows a column's name in the notes, as in "Column valence of s01".
    """
    designs = {}
    for name, is_rating in trials.columns.items():
        cells = [cut.trial.classes.get(name, "") for cut in cuts]
        column = f"Column {name}{whose}"
        classes = _usable_classes(cuts, cells, column=column, is_rating=is_rating, notes=notes)
        if not classes:
            continue
        labels = np.array([classes.index(c) if c in classes else UNLABELLED for c in cells])
        # DEAP's trials are stored by video, and were shown in a random order.
        design, caveat = _design(cuts, labels, are_in_time=not trials.is_deap)
        designs[Target(name=name, classes=classes, is_rating=is_rating)] = design
        if caveat:
            notes.add(f"{column}: {caveat}")
    windows = [window for cut in cuts for window in cut.windows]
    return Windows(
        volts=np.array([window.volts for window in windows]),
        covariances=np.array([window.covariance for window in windows]),
        is_clean=np.array([window.is_clean for window in windows]),
        trial=np.repeat(np.arange(len(cuts)), [len(cut.windows) for cut in cuts]),
        designs=designs,
    )


def _design(
    cuts: Sequence[TrialWindows], labels: Labels, *, are_in_time: bool
) -> tuple[Design, str]:
    """Return the design, and why it allows no test if it does not.

    EEG drifts, so neighbouring trials are alike whatever their class. Where a class comes in long
    stretches, each stretch is therefore one observation, and is held out and shuffled whole.
    """
    groups = _numbered([cut.group for cut in cuts])
    people = _numbered([cut.trial.subject for cut in cuts])
    by_trial = Design.of(labels, groups, people)
    labelled = np.flatnonzero(labels != UNLABELLED)
    classes = labels[labelled]
    found = stretch_numbers([cuts[index].trial for index in labelled.tolist()], classes.tolist())
    if found is None or not are_in_time:
        return by_trial, ""

    caveat = too_few_stretches([len(set(found[classes == each])) for each in np.unique(classes)])
    if caveat:
        return replace(by_trial, is_testable=False), caveat
    stretches = len(cuts) + np.arange(len(cuts))  # an unlabelled trial is a stretch of its own
    stretches[labelled] = found
    by_stretch = Design.of(labels, groups, people, stretches)
    is_one_block = np.ptp(by_stretch.blocks[labelled]) == 0
    if is_one_block:
        caveat = (
            "Its groups cut across its stretches, so there is no p-value. Make them whole runs."
        )
        return replace(by_trial, is_testable=False), caveat
    return by_stretch, ""


def _usable_classes(
    cuts: Sequence[TrialWindows],
    cells: Sequence[str],
    *,
    column: str,
    is_rating: bool,
    notes: Notes,
) -> tuple[str, ...]:
    """Return the classes that come in enough groups to be held out; none unless two do."""
    groups_of = defaultdict(set)
    for cut, cell in zip(cuts, cells, strict=True):
        if cell:
            groups_of[cell].add(cut.group)
    if not groups_of:
        notes.add(f"{column} has no usable trial, so it is not trained.")
        return ()
    if len(groups_of) == 1:
        (only,) = groups_of
        note = f"{column} has only one class ({only}), so it is not trained."
        if is_rating:
            note += " If these numbers are classes, write them as words; if not, check `scale=`."
        notes.add(note)
        return ()

    classes = sorted(name for name, groups in groups_of.items() if len(groups) >= _FEWEST_GROUPS)
    rare = sorted(set(groups_of) - set(classes))
    if rare:
        outcome = "left out" if len(classes) > 1 else "not trained"
        notes.add(
            f"{column} has only one trial or group of {list_some(rare)}, which cannot be held out "
            f"and learnt at once, so it is {outcome}. Add trials, or use smaller groups."
        )
    if len(classes) < 2:
        return ()
    return RATING_CLASSES if is_rating else tuple(classes)


def _numbered(keys: Sequence[object]) -> NDArray[np.intp]:
    """Return a number for each key, in the order in which the keys first come."""
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.intp)
