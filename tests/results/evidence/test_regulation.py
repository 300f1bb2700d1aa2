"""Whether a person regulated in one session, on EEG in which that is known."""

import numpy as np
import pytest

import rtsource
from rtsource.results.pages.answers import regulation_answer
from tests.results.made import BACK, Eeg, block, cycles, evidence, page_of, protocol, regulations


@pytest.mark.parametrize(
    ("ratio", "direction", "verdict", "words"),
    [
        (1.0, "up", "not shown", "No regulation was shown"),
        (2.0, "up", "shown", "higher during feedback than in the baseline and the rests"),
        (0.5, "down", "shown", "lower during feedback"),
        (2.0, "down", "opposite", "The opposite of regulation was shown"),
    ],
)
def test_a_planted_change_is_found_at_its_size(tmp_path, ratio, direction, verdict, words):
    eeg = Eeg().with_power(ratio).with_blinks()
    (found,) = regulations(eeg.held(tmp_path, protocol(direction=direction)))
    low, high = found.evidence.test.interval
    assert low < np.log(ratio) * (1 if direction == "up" else -1) < high < low + 0.7
    assert (found.evidence.verdict, found.evidence.confounds) == (verdict, ())
    assert words in regulation_answer(found)


def test_a_steady_rise_is_no_regulation(tmp_path):
    eeg = Eeg()
    found = evidence(eeg.with_power(4, marks=eeg.times_s / 90).held(tmp_path))
    assert found.verdict == "not shown"
    assert abs(found.effect) < 0.2


@pytest.mark.parametrize(
    ("blocks", "duration_s", "reason"),
    [
        ([block("baseline", 10), block("feedback", 10)], 21, "alternate with rests"),
        ([], 20, "alternate with rests"),
        (cycles(), 19, "Let the protocol run longer"),
        (cycles(), 6, "ended before its feedback began"),
    ],
)
def test_one_switch_cannot_tell_however_large_the_change(tmp_path, blocks, duration_s, reason):
    found = evidence(Eeg(duration_s).with_power(3).held(tmp_path, protocol(blocks)))
    summary = found.summary()
    assert (summary["verdict"], summary["p"], summary["interval"]) == ("cannot tell", None, None)
    assert reason in found.obstacle
    assert found.effect is None if duration_s < 10 else found.effect > 0.3


def test_a_second_baseline_allows_a_test(tmp_path):
    blocks = [block("baseline", 15), block("feedback", 15), block("baseline", 15)]
    folder = Eeg(46, length_s=15).with_power(3).held(tmp_path, protocol(blocks))
    assert evidence(folder).verdict == "shown"


def closing_the_eyes(eeg):
    return eeg.with_power(1.8, rows=BACK).with_blinks(1 - eeg.marks)


@pytest.mark.parametrize(
    ("trick", "confounds"),
    [
        (closing_the_eyes, {"eyes"}),
        (lambda eeg: eeg.with_power(3, rows=BACK), {"eyes"}),
        (lambda eeg: eeg.with_gain(1.25**eeg.marks), {"broadband"}),
        (lambda eeg: eeg.with_gain(0.8**eeg.marks), {"broadband"}),
    ],
    ids=["closed eyes", "closed eyes of one who never blinks", "more gain", "less gain"],
)
def test_a_change_that_something_else_explains_is_not_shown(tmp_path, trick, confounds):
    (found,) = regulations(trick(Eeg()).held(tmp_path))
    assert found.evidence.test.is_significant
    assert (found.evidence.verdict, set(found.evidence.confounds)) == ("cannot tell", confounds)
    assert "could explain that" in regulation_answer(found)


def test_severalfold_alpha_is_shown_while_blinks_prove_the_eyes_open(tmp_path):
    folder = Eeg().with_power(3, rows=BACK).with_blinks().held(tmp_path)
    assert evidence(folder).verdict == "shown"


def test_muscle_is_named_unless_the_effect_stands_in_its_band_alone(tmp_path):
    assert "muscle" in evidence(Eeg().with_muscle(3).held(tmp_path)).confounds
    assert evidence(Eeg().with_muscle(3).with_power(3).held(tmp_path)).verdict == "shown"


def test_a_ratio_of_powers_cannot_be_explained_by_gain(tmp_path):
    eeg = Eeg().with_power(2, band_hz=(3.5, 7.2))
    folder = eeg.with_gain(0.7**eeg.marks).held(tmp_path, protocol(feature="theta/alpha"))
    found = evidence(folder)
    assert (found.verdict, found.is_ratio_scale) == ("shown", True)


def test_data_that_are_missing_on_one_side_are_named(tmp_path):
    eeg = Eeg().with_power(2)
    raw = eeg.raw()
    raw.annotations.append([14, 34, 54, 74], 4.0, "BAD_moved")
    found = evidence(eeg.held(tmp_path, raw=raw))
    assert (found.verdict, found.confounds) == ("cannot tell", ("missing data",))


def test_a_feature_of_either_sign_is_measured_in_its_standard_deviations(tmp_path):
    folder = Eeg().with_power(2).held(tmp_path, protocol(feature="log(alpha)"))
    found = evidence(folder)
    trace = rtsource.replay(folder, verify=True)
    times_s, alpha = trace.get_data(["time_s", "alpha"])
    spread = np.nanstd(np.log(alpha[(times_s // 10 % 2 == 0) & (times_s % 10 > 1)]))
    assert found.summary()["unit"] == "SD"
    assert found.effect == pytest.approx(np.log(2) / spread, rel=0.3)


def test_rests_that_differ_from_the_baselines_are_no_reference(tmp_path):
    cycle = [block("baseline", 10), block("feedback", 10), block("rest", 10)]
    config = protocol([{"repeat": 4, "cycle": cycle}])
    eeg = Eeg(121)
    (alike,) = regulations(eeg.held(tmp_path, config))
    eeg.with_power(0.3, marks=eeg.times_s // 10 % 3 == 2)
    (differing,) = regulations(eeg.held(tmp_path, config))
    assert alike.comparison.reference_words == "in the baselines and the rests"
    assert differing.comparison.reference_words == "in the baselines"
    assert differing.evidence.verdict == "not shown"


def test_a_baseline_with_closed_eyes_is_no_reference_for_open_ones(tmp_path):
    blocks = cycles()
    blocks[0]["eyes"] = "closed"
    (found,) = regulations(Eeg().held(tmp_path, protocol(blocks)))
    assert found.comparison.reference_words == "in the rests"


def test_a_transfer_block_gets_its_own_answer(tmp_path):
    eeg = Eeg(101)
    eeg.with_power(2.5, marks=eeg.marks * (eeg.times_s < 90))
    feedback, transfer = regulations(
        eeg.held(tmp_path, protocol([*cycles(), block("transfer", 10)]))
    )
    assert (feedback.evidence.verdict, transfer.evidence.verdict) == ("shown", "not shown")
    assert "No regulation without feedback was shown" in regulation_answer(transfer)


@pytest.mark.parametrize("shuffle", [True, False])
def test_trials_up_are_set_against_trials_down_and_shuffled_ones_exactly(tmp_path, shuffle):
    trials = [block("feedback", 5, direction=direction) for direction in ("up", "down")]
    config = protocol([{"repeat": 6, "shuffle": shuffle, "seed": 3, "cycle": trials}])
    schedule = rtsource.SessionSpec("-", config=config).load_config().schedule
    eeg = Eeg(60)
    is_up = np.repeat([scheduled.direction == "up" for scheduled in schedule], 500)
    (found,) = regulations(eeg.with_power(3, marks=is_up).held(tmp_path, config))
    assert (found.is_exact, found.evidence.verdict) == (shuffle, "shown")
    assert found.evidence.effect == pytest.approx(np.log(3), abs=0.35)
    if shuffle:
        assert found.evidence.test.p == pytest.approx(2 / 924)


def test_the_page_begins_with_the_answer_and_shows_spectra_and_maps(tmp_path):
    results, html = page_of(Eeg().with_power(2).held(tmp_path))
    first_paragraph = html.partition("<main>")[2].partition("</p>")[0]
    assert "Regulation was shown: alpha was" in first_paragraph
    assert results["evidence"]["interval"][0] > 0
    assert results["evidence"]["p"] < 0.05
    for caption in ("The spectrum at the trained electrodes", "Where the power changed"):
        assert caption in html
    assert "made from a recording" in html
