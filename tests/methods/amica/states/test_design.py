import shutil

import mne
import numpy as np
import pytest

from rtsource.core.errors import DataError
from rtsource.core.events import Marker
from rtsource.core.signal import Signal
from rtsource.io.recording import Recording
from rtsource.methods.amica.states.design import make_design
from rtsource.methods.amica.states.members import Member
from rtsource.methods.amica.states.settings import StatesSettings
from rtsource.store.opening import read_recording


def recording(*markers):
    volts = np.zeros((1000, 1))
    return Recording.from_volts(Signal(10.0, ("Cz",)), volts, markers=[Marker(*m) for m in markers])


def design(*recordings, labels=(), tasks=(), **settings):
    return make_design([Member("ann", None, recordings, labels, tasks)], StatesSettings(**settings))


@pytest.fixture(scope="module")
def study(data, tmp_path_factory):
    """The design that the study's real events give, beside a made-up signal."""
    stem = tmp_path_factory.mktemp("study") / "sub-01_task-ImaginedEmotion"
    events = data / "imagined-emotion" / "sub-01" / "eeg" / f"{stem.name}_events.tsv"
    shutil.copy(events, stem.parent)
    volts = 1e-5 * np.random.default_rng(0).normal(size=(2, 4509 * 64))
    raw = mne.io.RawArray(volts, mne.create_info(["Cz", "Pz"], 64, "eeg"), verbose="error")
    raw.save(f"{stem}_eeg.fif", verbose="error")
    return design(read_recording(f"{stem}_eeg.fif"))


@pytest.mark.parametrize(
    ("period", "times_s"),
    [
        ("prebase", (6.7, 117.5, 237.5)),
        ("relax", (304.8, 304.8, 716.1)),
        ("awe", (716.3, 780.4, 908.0)),
        ("excite", (4079.2, 4132.9, 4251.5)),  # it has no 'exit'
        ("postbase", (4251.5, 4267.4, 4387.4)),
    ],
)
def test_the_studys_events_give_its_trials(study, period, times_s):
    (trial,) = [trial for trial in study.trials["ann"][0] if trial.condition == period]
    assert (trial.start_s, trial.press_s, trial.stop_s) == pytest.approx(times_s, abs=0.06)


def test_the_study_has_18_periods_and_its_own_comparisons(study):
    assert len(study.periods) == len(study.trials["ann"][0]) == 18
    (positive, negative), *against_baseline = study.comparisons
    assert (len(positive.periods), len(negative.periods)) == (8, 7)
    assert [second.periods for _, second in against_baseline] == [{"prebase", "postbase"}] * 15
    assert "no press in grief" in study.warnings[0]


def spans(found):
    runs = found.trials["ann"]
    return [[(t.condition, t.start_s, t.press_s, t.stop_s) for t in run] for run in runs]


def test_markers_that_last_are_periods_but_bad_stretches_and_instants_are_not():
    found = design(recording((0, "a", 30), (10, "BAD_jaw", 5), (20, "tone"), (80, "b", 50)))
    assert spans(found) == [[("a", 0, 0, 30), ("b", 80, 80, 100)]]


def test_named_instants_last_to_the_end_marker_or_the_next_trial_and_a_missing_press_is_filled():
    markers = (5, "a"), (9, "go"), (12, "go"), (20, "stop"), (30, "b"), (60, "a"), (68, "go")
    found = design(recording(*markers), periods=("a", "b"), press="go", end="stop")
    assert spans(found) == [[("a", 5, 9, 20), ("b", 30, 36, 60), ("a", 60, 68, 100)]]
    assert "no press in b" in found.warnings[0]


def test_a_label_wins_over_markers_and_markers_over_tasks():
    marked, bare = recording((0, "a", 30), (50, "b", 30)), recording((3, "tone"))
    assert design(marked, marked, labels=("rest", "")).periods == ("rest", "a", "b")
    assert design(marked, bare, tasks=("one", "two")).periods == ("a", "b")
    assert design(bare, bare, tasks=("one", "two")).periods == ("one", "two")


def test_instants_alone_are_refused_with_their_names():
    with pytest.raises(DataError, match=r"`periods=` \(there are: S 1, S 2\)"):
        design(recording((0, "S 1"), (50, "S 2")))


def test_many_periods_are_each_compared_with_the_others():
    found = design(recording(*((10 * i, name, 10) for i, name in enumerate("abcde"))))
    assert [(a.name, "".join(sorted(b.periods))) for a, b in found.comparisons[:2]] == [
        ("a", "bcde"),
        ("b", "acde"),
    ]


def test_a_press_may_be_named_by_the_first_part_of_its_markers():
    markers = [(0, "calm", 40), (5, "key/left"), (50, "fear", 40), (57, "key/right")]
    (trials,) = design(recording(*markers), press="key").trials["ann"]
    assert [trial.press_s for trial in trials] == [5, 57]
