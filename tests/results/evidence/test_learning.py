"""Whether a person learned over their visits, on EEG in which that is known."""

import shutil

import numpy as np
import pytest

from rtsource.results.visits import read_person
from rtsource.store.amending import exclude_session
from tests.results.made import BACK, Eeg, block, cycles, page_of, protocol

SHORT = protocol(cycles(2))


def visit(seed):
    return Eeg(51, seed)


def gains(person):
    return [np.nanmean(each.gains) for each in person.visits]


def test_regulation_that_grows_is_learning(tmp_path):
    for day in range(5):
        visit(day).with_power(1.4**day).with_blinks().held(tmp_path, SHORT, "P01")
    results, html = page_of(tmp_path)
    low, high = results["evidence"]["interval"]
    assert results["evidence"]["verdict"] == "shown"
    assert low < np.log(1.4) < high
    assert results["resting"]["verdict"] == "not shown"
    assert "Learning was shown: over 5 visits" in html.partition("<main>")[2].partition("</p>")[0]
    assert "Where the power changed from the reference, by visit" in html


def test_a_cap_whose_amplitude_grows_is_neither_learning_nor_gain(tmp_path):
    for day in range(4):
        visit(0).with_power(1.5).with_gain(1.15**day).held(tmp_path, SHORT, "P01")
    person = read_person([tmp_path])
    assert (person.learning.verdict, person.resting.verdict) == ("not shown", "not shown")
    np.testing.assert_allclose(gains(person), gains(person)[0], atol=0.03)


def test_a_resting_level_that_rises_in_its_band_is_found_apart_from_learning(tmp_path):
    for day in range(5):
        visit(day).with_power(1.5, marks=day).with_gain(0.9**day).held(tmp_path, SHORT, "P01")
    person = read_person([tmp_path])
    assert (person.learning.verdict, person.resting.verdict) == ("not shown", "shown")
    assert person.resting.effect == pytest.approx(np.log(1.5), abs=0.1)


@pytest.mark.parametrize("confound", ["eyes", "broadband"])
def test_learning_a_trick_is_not_learning(tmp_path, confound):
    for day in range(5):
        eeg = visit(day)
        if confound == "eyes":
            eeg.with_power(1.5**day, rows=BACK).with_blinks(None if day < 2 else 1 - eeg.marks)
        else:
            eeg.with_gain(0.85 ** (day * (1 - eeg.marks)))
        eeg.held(tmp_path, SHORT, "P01")
    learning = read_person([tmp_path]).learning
    assert learning.test.is_significant
    assert learning.verdict == "cannot tell"
    assert confound in learning.confounds


def test_all_visits_are_scored_with_the_first_fit(tmp_path):
    config = protocol([block("calibration", 10), *cycles(1)], feature="relative")
    config["personal"] = {"iaf": {"fit": "peak", "block": "calibration", "band_hz": [7, 14]}}
    config["bands"]["extra"] = {"own": {"band_hz": ["iaf - 1", "iaf + 1"]}}
    config["features"] = {"relative": {"formula": "own / theta"}}
    for peak_hz in (10.5, 8.0, 13.0):
        eeg = Eeg(41)
        eeg.microvolts[BACK, :1000] += 20 * np.sin(2 * np.pi * peak_hz * eeg.times_s[:1000])
        eeg.held(tmp_path, config, "P01")
    person = read_person([tmp_path])
    alone = [read_person([each.account.folder]).visits[0] for each in person.visits]

    def level(each):
        return each.segments[-1].feature.mean

    assert level(alone[1]) < level(alone[0]) / 2
    for each in person.visits:
        assert level(each) == pytest.approx(level(alone[0]), rel=0.02)
    np.testing.assert_allclose(gains(person), gains(person)[0], atol=0.1)


def test_what_does_not_count_is_listed_and_is_no_reference(tmp_path):
    false_start = Eeg(4).with_gain(0.5).held(tmp_path, SHORT, "P01")
    brief = Eeg(16).held(tmp_path, SHORT, "P01")
    first, second, excluded = (
        visit(0).held(tmp_path, SHORT, code) for code in ("P01", "p01 ", "P01")
    )
    exclude_session(excluded, "The cap came off.")
    copy = shutil.copytree(first, tmp_path / "zz copy")
    other = visit(0).with_power(3).held(tmp_path, protocol(cycles(2), feature="theta"), "P01")

    results, _ = page_of(tmp_path, participant="p01")
    reasons = {each["session"]: each["reason"] for each in results["left_out"]}
    assert reasons.keys() == {each.name for each in (false_start, brief, excluded, copy, other)}
    assert "false start" in reasons[false_start.name]
    assert "usually have 20 s" in reasons[brief.name]
    assert "The cap came off." in reasons[excluded.name]
    assert "another set-up" in reasons[other.name]

    one, two, three = results["sessions"]
    assert (one["setup"], two["setup"], three["setup"]) == (1, 1, 2)
    assert one["gain"] == pytest.approx(two["gain"])
    assert results["slope_within"] == pytest.approx(one["slope_within"])
    assert (results["evidence"]["verdict"], results["evidence"]["p"]) == ("cannot tell", None)
    assert results["evidence"]["feature"] == "alpha"
    assert second.name not in reasons


def test_a_person_with_only_a_false_start_has_a_report(tmp_path):
    Eeg(3).held(tmp_path, SHORT, "P01")
    results, html = page_of(tmp_path)
    assert (results["sessions"], len(results["left_out"])) == ([], 1)
    assert "No session counts" in html
