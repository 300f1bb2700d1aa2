import numpy as np
import pytest

from rtsource.core.signal import Signal
from rtsource.head.cortex import template_cortex
from rtsource.interface.flags import spell_flags
from rtsource.io.model_file import read_model
from rtsource.io.recording import Recording
from rtsource.io.tables import write_table
from rtsource.reporting import model_report
from rtsource.store.exporting import export_recording
from rtsource.store.opening import read_recording
from tests.commands import refusal, result, succeed
from tests.methods.emotion.people import AROUSAL_MM, VALENCE_MM, arithmetic, write_dat, write_states
from tests.planted import miss_mm

N_TRIALS, TRIAL_S, SFREQ = 18, 2, 128
HEADSET = ("Fz", "Cz", "Pz", "Oz")
RHYTHM = np.tile([6, 10, 20], N_TRIALS // 3)


@pytest.fixture(scope="module")
def headset(tmp_path_factory):
    """Four electrodes. Each trial has a rhythm of 6, 10 or 20 Hz."""
    rng = np.random.default_rng(0)
    volts = rng.normal(size=(N_TRIALS * TRIAL_S * SFREQ, 1)) + rng.normal(size=(1, 4)) * 100
    volts = volts + rng.normal(size=volts.shape)
    phase = 2 * np.pi * np.cumsum(np.repeat(RHYTHM, TRIAL_S * SFREQ)) / SFREQ
    volts += np.outer(np.sin(phase), [0, 1, 3, 4])
    path = tmp_path_factory.mktemp("headset") / "eeg.fif"
    recording = Recording.from_volts(Signal(SFREQ, HEADSET), 3e-6 * volts, simulated=True)
    export_recording(recording, path)
    return path


@pytest.fixture
def command(headset, tmp_path):
    """Write a table with these columns, and return the command that trains on it."""

    def write(**columns):
        columns = {
            "eeg": [headset] * N_TRIALS,
            "onset": TRIAL_S * np.arange(N_TRIALS),
            "duration": [TRIAL_S] * N_TRIALS,
            "valence": np.where(RHYTHM == 10, 8, 2),
        } | columns
        columns = {name: cells for name, cells in columns.items() if cells is not None}
        write_table(tmp_path / "t.tsv", list(columns), zip(*columns.values(), strict=True))
        return "train", "emotion", tmp_path / "t.tsv", "--out", tmp_path / "model.npz"

    return write


def changed(cells, **by_row):
    return [by_row.get(f"row_{row}", cell) for row, cell in enumerate(cells)]


def test_planted_ratings_are_decoded_and_the_others_are_not(deap_training):
    scores = deap_training[0]["scores"]
    for rating in ("valence", "arousal"):
        assert scores[rating]["balanced_accuracy"] > 0.8
        assert scores[rating]["p"] == 0.01
    for rating in ("dominance", "liking"):
        assert scores[rating]["balanced_accuracy"] < 0.7
        assert scores[rating]["p"] > 0.05


def test_the_regions_and_the_t_maps_find_the_planted_places(person, tmp_path):
    write_dat(tmp_path / "s01.dat", person)
    out = tmp_path / "model.npz"
    printed = result("train", "emotion", tmp_path / "s01.dat", "--permutations", 39, "--out", out)
    model, cortex = read_model(out), template_cortex()
    for number, point in enumerate((VALENCE_MM, AROUSAL_MM)):
        assert min(miss_mm(each["peak_mni_mm"], point) for each in printed["regions"]) < 20
        t, contrast = model.arrays[f"t_{number}"], model.manifest.details["contrasts"][number]
        assert contrast["classes"] == ["high", "low"]
        assert t[cortex.distances_mm(point) < 20].max() > contrast["t_corrected"]


def test_each_person_method_and_rating_has_its_scores(deap_training):
    printed, _ = deap_training
    for method in ("electrodes", "loreta", "msp"):
        own = [printed["people"][subject][method]["liking"] for subject in ("s01", "s02")]
        assert [each["n_trials"] for each in own] == [20, 12]
        mean = printed["methods"][method]["liking"]
        for key in ("f1", "accuracy", "balanced_accuracy", "majority"):
            assert mean[key] == pytest.approx(np.mean([each[key] for each in own]))
    assert printed["scores"] == printed["methods"]["auto"]
    assert len(printed["paired_tests"]) == 4 * 10
    assert printed["across_people"]["valence"]["n_trials"] == 32
    assert "simulated" in printed["caveat"]
    assert "pools several people" in printed["caveat"]


def test_real_eyes_open_are_told_from_closed(eyes_training):
    printed, _ = eyes_training
    assert printed["scores"]["state"]["balanced_accuracy"] >= 0.85
    assert printed["scores"]["state"]["p"] is None
    assert "one stretch or file from another" in printed["caveat"]


def test_drift_gets_no_p_value_and_real_fists_are_found(data, tmp_path):
    runs = [data / "eegmmidb" / f"S001R{run:02}.edf" for run in (4, 8, 12)]
    rows = [
        (run, marker.onset_s + 0.5, 3.5, marker.label, "early" if number == 0 else "late")
        for number, run in enumerate(runs)
        for marker in read_recording(run).markers
        if marker.label != "T0"
    ]
    write_table(tmp_path / "t.tsv", ("eeg", "onset", "duration", "fist", "time"), rows)
    printed = result("train", "emotion", tmp_path / "t.tsv", "--out", tmp_path / "model.npz")
    fist, time = printed["scores"].values()
    assert (printed["chosen"]["fist"], time["p"]) == ("tangent", None)
    assert fist["balanced_accuracy"] > 0.7
    assert fist["p"] < 0.02


def test_real_rest_is_told_from_arithmetic(data, tmp_path):
    table = write_states(tmp_path / "trials.tsv", arithmetic(data))
    options = "--subject", "Subject00", "--stop", 60, "--out", tmp_path / "model.npz"
    printed = result("train", "emotion", table, *options)
    assert printed["scores"]["state"]["balanced_accuracy"] >= 0.85
    assert list(printed["people"]) == ["Subject00"]


def test_a_headset_decodes_three_classes_from_its_electrodes(command):
    printed = result(*command(band=[f"{hz} Hz" for hz in RHYTHM], code=(RHYTHM == 6) * 1))
    assert list(printed["methods"]) == ["auto", "tangent", "electrodes"]
    assert printed["provenance"] == "simulated"
    assert all(own["balanced_accuracy"] > 0.85 for own in printed["scores"].values())
    assert printed["scores"]["band"]["chance"] == pytest.approx(1 / 3)
    assert printed["features"][:2] == ["emotion_valence", "emotion_band_10_hz"]
    assert printed["features"][-2:] == ["emotion_code_0", "emotion_code_1"]


def test_trials_of_a_group_cannot_give_each_other_away(command):
    # Each rhythm is a group with a label of its own, which only a leak could tell.
    groups = [f"{hz}-{row}" if hz == 20 else str(hz) for row, hz in enumerate(RHYTHM)]
    moods = {"6": "glad", "20-2": "glad", "10": "sad", "20-5": "sad"}
    mood = [moods.get(group, "") for group in groups]
    leaking = result(*command(mood=mood))["scores"]["mood"]
    apart = result(*command(mood=mood, group=groups))["scores"]["mood"]
    assert leaking["p"] < 0.05 < apart["p"]


def test_an_effect_that_comes_in_stretches_is_found_if_they_alternate_often(tmp_path):
    is_on, rng = np.arange(48) // 4 % 2, np.random.default_rng(0)
    wave = is_on.repeat(SFREQ) * np.sin(2 * np.pi * 10 * np.arange(48 * SFREQ) / SFREQ)
    volts = 3e-6 * (rng.normal(size=(len(wave), 4)) + np.outer(wave, [0, 0, 1, 2]))
    export_recording(Recording.from_volts(Signal(SFREQ, HEADSET), volts), tmp_path / "eeg.fif")
    rows = [("eeg.fif", onset, 1, on, onset // 16 % 2) for onset, on in enumerate(is_on)]
    write_table(tmp_path / "t.tsv", ("eeg", "onset", "duration", "often", "seldom"), rows)
    scores = result("train", "emotion", tmp_path / "t.tsv", "--out", tmp_path / "m.npz")["scores"]
    assert (scores["often"]["p"] < 0.05, scores["seldom"]["p"]) == (True, None)


def test_the_windows_of_a_trial_and_overlapping_trials_share_a_fold(command):
    arguments = command(duration=changed([TRIAL_S] * N_TRIALS, row_0=3))
    printed = result(*arguments, "--window", 1, "--folds", 64)
    assert read_model(arguments[-1]).manifest.details["folds"] == {"": N_TRIALS - 1}
    assert printed["scores"]["valence"]["n_trials"] == N_TRIALS
    assert "overlap: line 3." in " ".join(printed["notes"])


def test_bad_ratings_and_trials_are_named_and_the_rest_still_trains(command, caplog):
    good = np.where(RHYTHM == 10, 8, 2)
    printed = result(
        *command(
            onset=changed(TRIAL_S * np.arange(N_TRIALS), row_17=35),
            duration=changed([TRIAL_S] * N_TRIALS, row_15=0.5),
            arousal=changed(good, row_2=11, row_3="n/a"),
            dominance=[7, 8] * 9,
            liking=changed([2] * N_TRIALS, row_0=9),
            percent=10 * good,
            typo=changed(good, row_4="8o"),
        )
    )
    trained = {name: own["n_trials"] for name, own in printed["scores"].items()}
    assert trained == {"valence": 16, "arousal": 14}
    for named in (
        "line 19 (35 to 37 s of eeg.fif, which ends at 36 s)",
        "for want of 2 s without a gap (see --window): line 17",
        "arousal alone, for a rating outside the scale of 1 to 9: line 4 (11)",
        "dominance has only one class (high)",
        "liking has only one trial or group of high",
        "percent is not trained. Most of its ratings are outside",
        "line 6, column typo: '8o'",
    ):
        assert named in " ".join(printed["notes"])
        assert named in spell_flags(caplog.text)


def test_another_scale_is_split_at_its_middle(command):
    arguments = command(valence=np.where(RHYTHM == 10, 51, 50))
    assert result(*arguments, "--scale", 0, 100)["methods"]["electrodes"]["valence"]["f1"] == 1


@pytest.mark.parametrize(
    ("columns", "options", "cause"),
    [
        ({"valence": None}, (), "no rating or class"),
        ({"valence": [9] * N_TRIALS}, (), "only one class"),
        ({"onset": [2000] * N_TRIALS}, (), "no usable trial"),
        ({"duration": [0.5] * N_TRIALS}, (), "need 1 s"),
        ({"group": RHYTHM == 10}, (), "use smaller groups"),
        ({"subject": changed(["a"] * N_TRIALS, row_1="")}, (), "line 3 has no subject"),
        ({}, ("--window", 5), "for want of 5 s"),
        ({}, ("--subject", "ann"), "no subject 'ann'"),
        ({}, ("--method", "msp"), "at least 16 electrodes"),
        ({}, ("--method", "lorta"), "Did you mean 'loreta'"),
        ({}, ("--bands", "4-8,8-13"), "four bands"),
        ({}, ("--scale", 9, 1), "lowest rating first"),
    ],
)
def test_what_cannot_be_trained_is_refused_with_its_cause(command, columns, options, cause):
    arguments = command(**columns)
    assert cause in refusal(*arguments, *options)
    assert not arguments[-1].exists()


def test_the_report_of_deap_shows_the_published_table_and_the_maps(deap_training, monkeypatch):
    monkeypatch.setattr("rtsource.methods.emotion.report._MAPS_SHOWN", 1)
    html = model_report(deap_training[1]).html()
    for text in ("simulated EEG", "62.5", "MSP regions minus Electrodes", "pass the corrected"):
        assert text in html
    assert html.count("<img") >= 4


def test_a_users_names_stay_text_in_the_report(command):
    arguments = command(**{"<b>$\\x$": np.where(RHYTHM == 6, "<i>", "b")})
    succeed(*arguments)
    html = model_report(read_model(arguments[-1])).html()
    assert "&lt;b&gt;$\\x$" in html
    assert "<b>$" not in html
    assert "published" not in html
