"""Rows, blocks and events become a trace, segments and an account, to the sample."""

import math

import numpy as np
import pytest

from rtsource.core import event_catalogue as events
from rtsource.core.errors import DataError
from rtsource.results import rescoring
from rtsource.results.counting import false_start_reason
from rtsource.results.eeg import SessionEeg
from rtsource.results.electrodes import best_electrodes, electrode_ratios
from rtsource.results.person import follow_person
from rtsource.results.segments import MeanAndSd, measure_segments, slope
from rtsource.results.setup import Gains
from rtsource.results.trace import channel_faults
from rtsource.results.trained import describe_trained
from rtsource.results.troubles import session_troubles
from tests.results.on_paper import CYCLES, PaperSession, block, regulating

NAN = pytest.approx(math.nan, nan_ok=True)
NEXT_BLOCK = events.CommandGiven("", name="next_block", value=None)


def rows_of(mask):
    """Return the first and the last row at which a mask is true."""
    return np.flatnonzero(mask)[[0, -1]].tolist()


def with_edges(blocks, *edges, duration_s):
    """Return a session whose blocks began at these times; an index of None is the end."""
    session = PaperSession(blocks, duration_s)
    session.events.clear()
    for index, time_s in edges:
        if index is None:
            session.log(time_s, events.ProtocolFinished(""))
        else:
            session.begin(index, time_s)
    return session


def test_pauses_tension_and_bad_input_are_not_clean():
    session = PaperSession().set("input_valid", 1, 2, 0)
    session.log(3, events.Paused("")).log(4, events.Unpaused(""))
    session.log(9, events.TensionBegan("", ago_s=2)).log(10, events.TensionOver(""))
    trace = session.trace()
    assert (rows_of(~trace.running), rows_of(trace.tense)) == ([30, 39], [70, 99])
    assert np.count_nonzero(~trace.clean) == 10 + 10 + 30
    assert (trace.time_s[0], set(trace.step_s), list(trace.features)) == (0.1, {0.1}, ["alpha"])
    assert [(span.rows.start, span.missing_s) for span in trace.spans] == [
        (100 * n, 0) for n in range(5)
    ]


def test_in_format_1_valid_feedback_shows_good_input():
    session = PaperSession().set("input_valid", 0, 50, 0)
    assert not session.trace().clean.any()
    session.record.format_version = 1
    assert rows_of(session.trace().clean) == [100, 399]


def test_a_gap_counts_for_the_block_before_it_up_to_what_that_block_lacks():
    blocks = [block("rest", 10), block("feedback", 10), block("rest", 10)]
    session = with_edges(blocks, (0, 0), (1, 10), (2, 13), duration_s=20)
    session.log(13, events.Gap("", n_missing=6000)).log(20, events.Gap("", n_missing=50))
    trace = session.trace()
    assert [span.missing_s for span in trace.spans] == pytest.approx([0, 7.1, 0.5])
    assert {math.isnan(each.feature.mean) for each in measure_segments(trace)[1:6]} == {True}
    session.events[1] = events.BlockBegan(
        "", index=3, block_kind="rest", name="", duration_s=1, instruction="", sample=1000
    )
    with pytest.raises(DataError, match="more blocks than its protocol"):
        session.trace()


def test_a_gap_just_after_a_blocks_first_row_counts_for_that_block():
    session = with_edges(CYCLES, (0, 0), (1, 10), duration_s=15)
    session.log(10.1, events.Gap("", n_missing=200))
    assert [span.missing_s for span in session.trace().spans] == [0, 2]


@pytest.mark.parametrize(
    ("version", "name", "shown"),
    [(2, "monitor", "unnamed"), (2, "mine", "mine"), (3, "monitor", "monitor")],
)
def test_only_an_earlier_formats_default_name_is_taken_for_none(version, name, shown):
    session = PaperSession(config={"name": name})
    session.record.format_version = version
    assert session.account().protocol_name == shown


def test_a_lone_channel_is_not_set_against_its_own_average():
    session = PaperSession(config={"clean": {"reference": "average"}})
    session.record.channel_map.eeg_channels = ("Oz",)
    session.volts[:] = 5e-6
    assert SessionEeg(session, session.trace()).read(0, 1) == pytest.approx(np.array([[5e-6]]))


def test_eeg_is_scored_again_in_stretches_that_cover_it_and_end_at_each_change():
    session = PaperSession().set("input_valid", 1, 2, 0)
    session.log(3, events.ChannelsBad("", channels=["C3"], status="flat"))
    session.breaks = [400]
    trace = session.trace()
    stretches = list(rescoring._stretches(SessionEeg(session, trace), trace))
    assert [each.start for each in stretches[:5]] == [0, 100, 200, 300, 400]
    assert [each.conditions.clean for each in stretches[:3]] == [True, False, True]
    assert [each.conditions.bad_channels for each in stretches[2:4]] == [set(), {"C3"}]
    assert [each.start for each in stretches if each.follows_gap] == [400]
    assert sum(each.stop - each.start for each in stretches) == session.n_samples


def test_a_change_of_the_amplifiers_gain_is_no_change_at_rest():
    sessions = {n: regulating(2.0) for n in (1, 2)}
    sessions[2].record.started = "2030-03-02T10:20:30+00:00"
    sessions[2].volts *= 2
    sessions[2].columns["alpha"] *= 4
    first, second = follow_person("P1", sessions).visits
    assert second.rest.level == pytest.approx(first.rest.level, abs=1e-3)


def test_a_channel_is_bad_from_each_fault_to_the_next_news_of_it():
    session = PaperSession(config={"clean": {"reference": "average"}})
    session.log(1, events.ChannelsBad("", channels=["C3"], status="flat"))
    session.log(2, events.ChannelsBad("", channels=["C3", "Oz"], status="noisy"))
    session.log(3, events.ChannelsGood("", channels=["C3"]))
    assert channel_faults(session) == {
        "C3": [(100, 200, "flat"), (200, 300, "noisy")],
        "Oz": [(200, 5000, "noisy")],
    }
    session.volts[:] = [1e-6, 2e-6, 3e-6, 10e-6]
    eeg = SessionEeg(session, session.trace())
    assert eeg.is_good(np.array([0, 1, 299, 300]), 100)[:, 1].tolist() == [1, 0, 0, 1]
    assert 1e6 * eeg.read(0, 100)[0] == pytest.approx([-3, -2, -1, 6], abs=1e-5)
    assert 1e6 * eeg.read(201, 210)[0] == pytest.approx([-1, 0, 1, 8], abs=1e-5)
    assert (eeg.columns_of(("C3-Oz",)), eeg.columns_of(("ECG",))) == ([1, 3], [0, 1, 2, 3])


@pytest.mark.parametrize(
    ("reference", "needs_reference", "first_uv"),
    [("auto", True, -3), ("auto", False, 1), ("recorded", True, 1)],
)
def test_the_eeg_is_read_in_the_reference_that_the_session_used(
    reference, needs_reference, first_uv
):
    session = PaperSession(config={"clean": {"reference": reference}})
    session.record.channel_map.needs_reference = needs_reference
    session.volts[:] = [1e-6, 2e-6, 3e-6, 10e-6]
    assert 1e6 * SessionEeg(session, session.trace()).read(0, 1)[0, 0] == pytest.approx(first_uv)


@pytest.mark.parametrize(("direction", "sign"), [("up", 1), ("down", -1)])
def test_a_segment_has_its_own_rows_and_is_set_against_the_baseline(direction, sign):
    session = PaperSession(direction=direction).set("alpha", 0, 10, [1, 3])
    session.set("alpha", 10, 20, [3, 17]).set("value", 10, 20, [0.2, 0.6])
    session.set("reward", 10, 12, [1, 1, 1, 0]).set("input_valid", 16, 18, 0).set(
        "valid", 18, 20, 0
    )
    session.log(14, events.Paused("")).log(16, events.Unpaused(""))
    baseline, first, rest, *_ = measure_segments(session.trace())
    assert (baseline.start_s, baseline.feature, baseline.success) == (0, (2, 1), NAN)
    assert (first.start_s, first.duration_s, first.clean) == pytest.approx((10, 8, 0.75))
    assert (first.value, first.rewarded, first.rewards) == pytest.approx((0.4, 15 / 80, 5))
    assert (first.feature, first.success) == ((10, 7), sign * 8 / 5)
    assert (rest.success, rest.rewarded) == (NAN, NAN)


def test_a_lone_block_is_cut_in_five_and_its_first_part_stands_in_for_a_baseline():
    session = PaperSession([], duration_s=10).set("alpha", 0, 2, [1, 3]).set("alpha", 2, 10, [4, 6])
    segments = measure_segments(session.trace())
    assert [each.name for each in segments] == [f"feedback {n}/5" for n in range(1, 6)]
    assert [each.success for each in segments] == [NAN, 3, 3, 3, 3]
    assert len(measure_segments(PaperSession([], duration_s=0.2).trace())) == 2


@pytest.mark.parametrize(("n_clean", "change"), [(5, 6), (4, NAN)])
def test_a_trial_counts_from_the_moments_before_it_if_half_of_them_are_clean(n_clean, change):
    session = PaperSession(
        [block("baseline", 5), block("rest", 2), block("feedback", 2, against_s=1)]
    )
    session.set("alpha", 0, 5, [1, 3]).set("alpha", 5, 7, 4).set("alpha", 7, 9, [9, 11])
    session.set("input_valid", 5, 7 - n_clean / 10, 0)
    trial = measure_segments(session.trace())[-1]
    assert (trial.trained, trial.reference, trial.success) == ("change in alpha", (0, 1), change)


def test_each_baseline_standardises_the_blocks_after_it():
    session = PaperSession(standardize=True).set("alpha", 0, 10, [1, 5]).set("alpha", 10, 20, 9)
    assert [each.feature for each in measure_segments(session.trace())[:2]] == [(0, 1), (3, 0)]


def test_a_slope_and_a_change_need_two_values():
    assert [slope([1]), slope([1, math.nan, 5])] == [NAN, pytest.approx(2)]
    assert MeanAndSd(1, 0).change_from(MeanAndSd(0, 0)) == NAN
    assert MeanAndSd(0.3, 0.1).change_from(MeanAndSd(0, 0.1)) == pytest.approx(3)
    session = PaperSession().set("input_valid", 0.2, 19.9, 0)
    assert [each.feature.mean for each in measure_segments(session.trace())[:2]] == [1, NAN]


def test_a_gain_is_from_the_first_baseline_of_the_same_set_up():
    gains = Gains()
    found = []
    for level, keys in [(1, {}), (5, {"direction": "down"}), (4, {})]:
        session = PaperSession(**keys).set("alpha", 0, 50, [level, level + 2])
        number, own = gains.of(session.record, measure_segments(session.trace()))
        found.append((number, own[1]))
    assert (found, gains.n_setups) == ([(1, 0), (2, 0), (1, 3)], 2)
    averaged = PaperSession(config={"clean": {"reference": "average"}})
    assert gains.setup_number(averaged.record) == 3


def test_each_block_is_told_as_it_ran():
    edges = [(0, 0.1), (0, 20), (1, 32), (2, 35), (3, 44.95)]
    session = with_edges(CYCLES, *edges, duration_s=50)
    for time_s in (10, 30):
        session.log(time_s, events.BaselineExtended("", index=0, clean_s=1, lost_s={}))
    session.log(35, NEXT_BLOCK).log(44.95, NEXT_BLOCK)
    session.log(5, events.Paused("")).log(6, events.Unpaused("")).log(7, events.StreamLost("Lost."))
    account = session.account()
    assert [(each.number, each.start_s, each.outcome) for each in account.blocks] == [
        (1, 0, "started again"),
        (1, 20, "as planned"),
        (2, 32, "skipped"),
        (3, 35, "as planned"),
        (4, 44.95, "cut off"),
    ]
    assert (account.n_blocks_not_begun, account.is_complete, account.duration_s) == (1, False, 50)
    assert account.actions[2] == (35, "The operator ended block 2 (feedback) after 3 s of 10 s.")
    assert account.interruptions == ((7, "Lost."),)
    assert [span.abandoned for span in session.trace().spans] == [True, False, False, False, False]
    assert len(measure_segments(session.trace())) == 4
    assert PaperSession([], duration_s=5).account().summary()["complete"] is None


@pytest.mark.parametrize(
    ("changes", "is_carried", "used_own"),
    [
        ([], False, True),
        ([], True, False),
        ([(10, 5)], False, False),
        ([(10.1, 5)], False, True),
        ([(5, 5), (20, None)], False, True),
        ([(20, 5)], True, False),
    ],
)
def test_the_protocols_threshold_was_used_if_it_held_in_any_feedback(changes, is_carried, used_own):
    session = PaperSession()
    if is_carried:
        session.record.study = {"thresholds": "sealed"}
    for time_s, threshold in changes:
        session.log(time_s, events.ThresholdSet("", threshold=threshold))
    assert session.account().used_own_threshold == used_own


@pytest.mark.parametrize(
    ("trained_s", "others_s", "is_false"),
    [
        (4.9, [], True),
        (5, [], False),
        (9.9, [30], True),
        (10, [30], False),
        (9, [28, 29], True),
        (9, [4, 9, 29], False),
    ],
)
def test_a_false_start_has_under_five_seconds_or_a_third_of_the_usual(
    trained_s, others_s, is_false
):
    blocks = [block("baseline", 5), block("feedback", 30)]
    accounts = [PaperSession(blocks, 5 + each).account() for each in (trained_s, *others_s)]
    assert bool(false_start_reason(accounts[0], accounts)) == is_false


def test_the_alarms_that_a_blinded_session_kept_back_are_found_once_it_is_open():
    session = PaperSession([block("rest", 10), block("feedback", 40)]).set("value", 0, 50, 0.5)
    assert session_troubles(session, session.trace(), sealed=False) == []
    session.blinded = True
    assert session_troubles(session, session.trace(), sealed=True) == []
    (text,) = session_troubles(session, session.trace(), sealed=False)
    assert text.startswith("At 37 s: The participant was never rewarded")
    session.set("reward", 0, 50, [0, 1]).set("input_valid", 10, 30, 0)
    (text,) = session_troubles(session, session.trace(), sealed=False)
    assert text.startswith("At 25 s: Feedback or its reward was withheld")


def test_electrodes_are_ranked_by_their_theta_over_alpha_in_clean_feedback():
    session = PaperSession(config={"bands": {"best_of": ["Fp1", "C3", "Pz", "Oz"]}})
    times_s = np.arange(session.n_samples)[:, None] / session.sfreq
    in_feedback = np.repeat(session.columns["valid"], 10)[:, None]
    theta = np.where(in_feedback, [4, 1, 3, 2], 50) * np.sin(2 * np.pi * 5.5 * times_s)
    session.volts[:] = 1e-6 * (100 + theta + np.sin(2 * np.pi * 10.5 * times_s))
    ratios = electrode_ratios(session, session.trace())
    assert ratios == pytest.approx({"Fp1": 16, "Pz": 9, "Oz": 4, "C3": 1}, rel=0.01)
    assert best_electrodes(ratios) == ("Fp1", "Pz", "Oz")
    session.log(25, events.ChannelsBad("", channels=["Fp1"], status="noisy"))
    session.log(37, events.ChannelsBad("", channels=["Pz"], status="noisy"))
    assert list(electrode_ratios(session, session.trace())) == ["Pz", "Oz", "C3"]


@pytest.mark.parametrize(
    ("formula", "is_ratio_scale", "is_power", "ignores_gain"),
    [
        ("alpha", True, True, False),
        ("theta/alpha", True, False, True),
        ("theta*alpha", True, False, False),
        ("theta - alpha", False, False, False),
        ("efp", False, False, False),
    ],
)
def test_the_formula_says_how_a_feature_follows_the_gain(
    formula, is_ratio_scale, is_power, ignores_gain
):
    session = PaperSession()
    trained = describe_trained(formula, session.protocol, session.record.layout, {})
    assert (trained.is_ratio_scale, trained.is_power) == (is_ratio_scale, is_power)
    assert (trained.ignores_gain, trained.has_known_gain) == (ignores_gain, formula != "efp")
    if formula == "efp":
        assert (trained.bands_hz, trained.electrodes, trained.lag_s) == ((), (), 0)
    else:
        assert (trained.electrodes, trained.lag_s) == (("Oz",), 0.25)


def test_feedback_counts_as_received_from_the_moment_that_each_receiver_came():
    def changed(*receivers, form="", ago_s=0.0):
        return events.ReceiversChanged("", receivers=receivers, form=form, ago_s=ago_s)

    session = PaperSession().log(3, changed("display", form="tune")).log(15, changed(ago_s=3))
    session.log(32, changed("lsl")).log(34, events.Paused("")).log(35, events.Paused(""))
    session.log(36, events.Unpaused(""))
    for time_s in (12, 13, 20, 33):
        session.log(time_s, events.RewardEarned("", count=1))
    delivered = session.account().delivered
    assert (delivered.feedback_s, delivered.unreceived) == (18, ((12, 20), (30, 32)))
    assert (delivered.receivers_s, delivered.forms_s) == ({"display": 2, "lsl": 6}, {"tune": 2})
    assert delivered.n_unreceived_rewards == 2
