"""Making norms, and assessing against them."""

from pathlib import Path

import numpy as np
import pytest

import rtsource
from rtsource.core.errors import RtsourceError
from rtsource.core.events import Marker
from rtsource.core.progress import no_progress
from rtsource.methods.norms.request import NormsJob
from tests.commands import refusal, result
from tests.methods.norms.people import CAP, N_PEOPLE, SFREQ, as_raw, microvolts, with_theta

NEW = 100
AGES = (8, 10, 12, 15, 19, 24, 30, 40)


def summary_of(samples_uv, norms, **options):
    return rtsource.assess(as_raw(samples_uv), norms=norms, **options).summary()


def gain_at(age):
    return (age / 20) ** -0.7


def of_power(power, scores):
    return [score for score in scores if score["power"] == power]


def short_people(count=8):
    return [as_raw(microvolts(seed, duration_s=24)) for seed in range(count)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Eight people's files, whose EEG shrinks with their age."""
    folder = tmp_path_factory.mktemp("people")
    for seed, age in enumerate(AGES):
        samples = gain_at(age) * microvolts(seed, duration_s=24)
        as_raw(samples).save(folder / f"p{seed}_raw.fif", verbose="error")
    return folder


def table_in(folder, header="eeg,subject,age", last=None):
    rows = [f"p{seed}_raw.fif,S{seed},{age}" for seed, age in enumerate(AGES)]
    if last:
        rows[-1] = last
    path = folder / "people.csv"
    path.write_text("\n".join([header, *rows]), encoding="utf-8")
    return path


def test_a_planted_rhythm_is_unusual_at_its_place_and_an_ordinary_person_is_not(norms):
    ordinary = summary_of(microvolts(NEW), norms, eyes="closed")
    assert len(ordinary["z"]) == 8 * len(CAP)
    assert (ordinary["unusual"], ordinary["notes"]) == ([], [])
    assert np.std([each["z"] for each in ordinary["z"]]) < 1.5

    raw = as_raw(with_theta(microvolts(NEW), CAP.index("Fz")))
    assessment = rtsource.assess(raw, norms=norms, before=as_raw(microvolts(NEW + 1)))
    summary = assessment.summary()
    (found,) = of_power("absolute", summary["unusual"])
    assert found in summary["z"]
    assert found == {"channel": "Fz", "band": "theta", "z": found["z"], "power": "absolute"}
    largest = of_power("relative", summary["unusual"])[0]
    assert (largest["channel"], largest["band"]) == ("Fz", "theta")
    assert found["z"] > summary["limit"] > 3
    assert "only if they were closed" in summary["notes"][0]
    assert "unusually much theta at Fz" in assessment.html()
    assert "Acme 6, at 125 Hz" in assessment.html()


def test_a_gain_raises_the_absolute_z_and_leaves_the_relative(norms):
    own, doubled = (summary_of(gain * microvolts(NEW), norms) for gain in (1, 2))
    assert min(each["z"] for each in of_power("absolute", doubled["z"])) > 2
    expected = [each["z"] for each in of_power("relative", own["z"])]
    relative = of_power("relative", doubled["z"])
    assert [each["z"] for each in relative] == pytest.approx(expected, abs=0.3)


def test_a_person_of_the_norms_is_compared_with_the_others(norms):
    summary = summary_of(microvolts(0), norms, eyes="closed")
    assert f"the {N_PEOPLE - 1} people" in summary["answer"]


def test_the_state_that_the_norms_hold_is_scored_and_another_is_refused(norms):
    samples = np.vstack([microvolts(NEW, alpha_hz=None), microvolts(NEW)])
    raw = as_raw(samples, markers=[Marker(0, "eyes open"), Marker(40, "eyes closed")])
    summary = rtsource.assess(raw, norms=norms).summary()
    assert (len(summary["z"]), summary["unusual"]) == (8 * len(CAP), [])
    assert "nobody with eyes open" in summary["notes"][0]
    with pytest.raises(RtsourceError, match="holds only people with eyes closed"):
        rtsource.assess(raw, norms=norms, eyes="open")


LARGER_CAP = (*CAP, "C3", "C4", "Pz")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda own: as_raw(own).drop_channels(["Fz"]), "another cap.*lacks Fz"),
        (lambda _: as_raw(microvolts(0, channels=LARGER_CAP), LARGER_CAP), "9 channels and not 6"),
        (lambda own: as_raw(own / 10), r"0\.\d+ times the amplitude"),
        (lambda own: as_raw(own - own.mean(axis=1, keepdims=True)), "references differ"),
        (lambda _: as_raw(2 * microvolts(0, sfreq=200), sfreq=200), "amplifier.*200 Hz"),
    ],
)
def test_a_recording_that_the_norms_do_not_fit_is_refused(norms, make, cause):
    with pytest.raises(RtsourceError, match=cause):
        rtsource.assess(make(microvolts(NEW)), norms=norms)


def test_a_resampled_recording_has_the_same_z(norms):
    raw = as_raw(microvolts(NEW))
    own, resampled = (
        rtsource.assess(each, norms=norms, eyes="closed").summary()
        for each in (raw, raw.copy().resample(2 * SFREQ))
    )
    expected = [each["z"] for each in own["z"]]
    assert [each["z"] for each in resampled["z"]] == pytest.approx(expected, abs=0.25)
    assert "250 Hz" in resampled["notes"][0]


def test_ages_are_allowed_for_and_one_outside_them_is_refused(folder, tmp_path):
    out = tmp_path / "aged.npz"
    made = result("train", "norms", table_in(folder), "--eyes", "open", "--out", out)
    assert (made["people"], made["ages"], made["reference"]) == (8, [8, 40], "recorded")

    def mean_z(**options):
        summary = summary_of(gain_at(10) * microvolts(NEW), out, **options)
        return np.mean([each["z"] for each in of_power("absolute", summary["z"])])

    assert abs(mean_z(age=10)) < 0.7
    assert mean_z(age=35) > 3
    assert "all ages" in summary_of(microvolts(NEW), out, eyes="open")["notes"][0]
    said = refusal("assess", folder / "p0_raw.fif", "--norms", out, "--age", 70)
    assert "70 is outside" in said
    assert "8 to 40" in said


def test_http_takes_sessions_with_their_ages(folder):
    sessions = [{"session": f"p{seed}", "age": age} for seed, age in enumerate(AGES)]
    job = NormsJob(name="lab", sessions=sessions, eyes="closed")
    paths = {name: folder / f"{name}_raw.fif" for name in job.session_ids()}
    details = job.train(paths, folder, no_progress).file.manifest.details
    assert (details["ages"], details["people"]) == ([8, 40], {"closed": 8})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"last": "p7_raw.fif,s6,30"}, "at least 8 people, and these recordings are of 7"),
        ({"last": "p7_raw.fif,S7,"}, "no age for S7"),
        ({"last": "p7_raw.fif,S7,1985"}, "line 9: 1985 is no age"),
        ({"last": "p7_raw.fif,,40"}, "line 9: its subject is empty"),
        ({"last": "p8_raw.fif,S7,40"}, "no file 'p8_raw.fif'"),
        ({"last": "p6_raw.fif,S7,40"}, "S6 and S7 have the very same EEG"),
        ({"header": "eeg,subject,Age (years)"}, "'Age (years)'"),
        ({"header": "eeg,subject,eyes"}, "'8' is not open or closed"),
    ],
)
def test_a_wrong_table_is_refused_with_its_cause(folder, tmp_path, change, cause):
    assert cause in refusal("train", "norms", table_in(folder, **change), "--out", tmp_path / "n")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("odd_one", "cause"),
    [
        (as_raw(microvolts(NEW)).drop_channels(["Cz"]), "recording 8 was .*another cap.*lacks Cz"),
        (as_raw(microvolts(NEW) / 15), "times the amplitude"),
        (as_raw(microvolts(NEW, duration_s=5)), "enough clean EEG are 7.*too little clean EEG"),
        (as_raw(microvolts(NEW), markers=[Marker(0, "eyes open")]), "Some recordings say"),
    ],
)
def test_a_person_who_does_not_belong_is_named(odd_one, cause):
    with pytest.raises(RtsourceError, match=cause):
        rtsource.train_norms([*short_people(7), odd_one])


def test_one_short_recording_and_one_bad_channel_cost_only_themselves():
    holed = microvolts(NEW, duration_s=24)
    holed[:, CAP.index("Cz")] = 0
    people = [*short_people(7), as_raw(holed), as_raw(microvolts(NEW + 1, duration_s=5))]
    model = rtsource.train_norms(people)
    assert model.scores["people"] == 8
    assert "too little clean EEG" in model.file.manifest.details["left_out"][0]
    summary = summary_of(microvolts(NEW + 2), model)
    assert (len(summary["z"]), summary["unusual"]) == (8 * len(CAP), [])


def test_norms_of_version_1_still_score():
    channels = ("Fz", "Pz")
    raw = as_raw(with_theta(microvolts(NEW, channels=channels), 0), channels)
    kept = Path(__file__).parent / "formats" / "norms-1.npz"
    (found,) = of_power("absolute", rtsource.assess(raw, norms=kept).summary()["unusual"])
    assert (found["channel"], found["band"]) == ("Fz", "theta")
