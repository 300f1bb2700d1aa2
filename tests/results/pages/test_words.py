"""What the reports say and draw, for sessions whose every row is known."""

import math
from dataclasses import replace

import mne
import numpy as np
import pytest

import rtsource
from rtsource.config.load import load_config
from rtsource.core import event_catalogue as events
from rtsource.results.account import Arm
from rtsource.results.evidence.estimate import Estimate
from rtsource.results.evidence.verdict import Evidence
from rtsource.results.pages import answers, delivery, methods, page, person, personal, signal
from rtsource.results.pages import protocol as words
from rtsource.results.pages.figures import amplitude_figure, course_figure
from rtsource.results.pages.spectra import contrast_of
from rtsource.results.person import follow_person
from rtsource.results.segments import measure_segments
from rtsource.store.reader import read_session
from tests.noted_page import NotedPage
from tests.results.on_paper import CYCLES, PaperSession, block, regulating


def evidence_of(ratio, p=0.01, direction="up", **keys):
    value = math.log(ratio)
    found = Estimate(value=value, standard_error=0.1, interval=(value - 0.1, value + 0.1), p=p)
    return Evidence("alpha", direction, True, found, **keys)


def written(add, *arguments):
    noted = NotedPage()
    add(noted, *arguments)
    return noted


def test_a_change_is_told_as_the_features_own_rise_or_fall():
    up = evidence_of(2)
    changes = [answers.describe_change(up, math.log(ratio)) for ratio in (1, 1.0994, 1.0996, 0.5)]
    assert changes == ["0.0% higher", "9.9% higher", "10% higher", "50% lower"]
    in_sd = replace(up, is_ratio_scale=False, direction="down")
    assert answers.describe_change(in_sd, 0.3) == "0.30 SD lower"
    assert answers.describe_test(replace(up, direction="down")) == (
        "95% interval 55% lower to 45% lower; p = 0.010"
    )
    named = ("eyes", "muscle", "missing data")
    lists = [answers.list_confounds(named[:n]) for n in (1, 2, 3)]
    assert lists == ["the eyes", "the eyes or muscle", "the eyes, muscle or missing data"]


@pytest.mark.parametrize(
    ("evidence", "of_learning", "of_rest"),
    [
        (evidence_of(2), "Learning was shown", "changed in the trained"),
        (evidence_of(0.5), "The opposite of learning", "changed against the trained"),
        (evidence_of(2, p=0.5), "No learning was shown", "No change in the resting"),
        (evidence_of(2, confounds=("muscle",)), "but muscle could", "but muscle could"),
        (evidence_of(2, obstacle="Too few."), "learned. Too few.", "changed. Too few."),
    ],
)
def test_each_verdict_has_its_own_answer(evidence, of_learning, of_rest):
    assert of_learning in answers.learning_answer(evidence, n_visits=4)
    assert of_rest in answers.resting_answer(evidence)


@pytest.mark.parametrize(
    ("feedback", "said"),
    [
        ({}, "rank in the latest baseline, and is updated continuously. rtsource's"),
        (
            {"scale": "recent", "stepped": True, "update_s": 3},
            "minute, in 10 steps, and is updated every 3 s",
        ),
        (
            {"range": [1, 2], "delay_s": 2},
            "linear scale from 1 to 2, and is updated continuously. It is delayed",
        ),
        ({"scale": "personal"}, "has their median at 0.5"),
        ({"scale": "personal", "crossover": 0}, "has 0 at 0.5"),
        ({"display": "media", "media": "a.mp4"}, "The file is a.mp4."),
    ],
)
def test_the_value_is_described_by_its_scale_and_its_pace(feedback, said):
    assert said in words.describe_value(PaperSession(**feedback).protocol)


@pytest.mark.parametrize(
    ("feedback", "said"),
    [
        (
            {},
            "while the feature has stayed above the middle of the scale for 0.25 s.",
        ),
        (
            {"threshold": 3, "refractory_s": 2},
            "above 3 for 0.25 s. Rewards start at least 2 s apart",
        ),
        (
            {"threshold": {"kind": "percentile", "percentile": 70}},
            "above percentile 70 of the baseline",
        ),
        (
            {"threshold": {"kind": "adaptive", "percentile": 70}, "direction": "down"},
            "below percentile 30 of the last 30 s",
        ),
        ({"scale": "personal"}, "set to reward 30% of clean time, over the last 120 s"),
        (
            {"inhibits": [{"feature": "theta", "threshold": 5}]},
            "No reward is given while theta is above 5.",
        ),
    ],
)
def test_the_reward_is_described_by_its_threshold(feedback, said):
    assert said in words.describe_rewards(PaperSession(**feedback).protocol)


def test_what_the_operator_and_earlier_sessions_did_to_the_threshold_is_told():
    changed = PaperSession().log(5, events.ThresholdSet("", threshold=2))
    carried = PaperSession().log(0, events.ThresholdsCarried(""))
    protocol = changed.protocol
    assert words.describe_rewards(protocol, [changed.account()]) == (
        "A reward is given while the feature has stayed above a fixed threshold for 0.25 s. "
        "At 0:05, the operator "
        "fixed it at 2."
    )
    assert "last threshold of the person's" in words.describe_rewards(protocol, [carried.account()])
    several = words.describe_rewards(
        protocol, [each.account() for each in (changed, carried, carried)]
    )
    assert "In 2 of 3 sessions, the threshold was fixed" in several
    assert several.endswith("The operator set it in 1 of 3 sessions.")
    assert methods.account_warnings(changed.account()) == [
        "The operator set the threshold by hand."
    ]
    assert methods.account_warnings(PaperSession().account()) == []


def test_the_blocks_are_told_as_planned_and_as_they_ran():
    trial = block("feedback", 4, jitter_s=1, eyes="open", name="up")
    protocol = PaperSession([{"cycle": [trial], "repeat": 2, "shuffle": True}], 1).protocol
    assert words.describe_blocks(protocol.blocks) == (
        "2 × (up 4 s plus up to 1 s with eyes open) in random order"
    )
    planned = "baseline 10 s, 2 × (feedback 10 s, rest 10 s)"
    short = PaperSession(duration_s=25)
    assert words.describe_blocks_as_run(short.protocol, []) == f"B{planned[1:]}."
    assert words.describe_blocks_as_run(short.protocol, [short.account()]) == (
        f"Planned: {planned}. Blocks that did not run so: 1 cut off by the session's end, 2 never "
        "begun."
    )
    noted = written(methods.add_what_happened, short.account())
    assert noted.tables[0][1:] == [["0:25", "Block 3 (rest) was cut off, and ran for 5 s."]]
    assert noted.headline["The operator"].startswith("Paused nothing")


def test_the_methods_give_the_filter_the_mean_and_each_inhibits_band_and_electrodes(tmp_path):
    bands = {
        "smr": {"band_hz": [12, 15], "channels": ["C4"], "smoothing_s": 0.5},
        "slow": {"band_hz": [4, 7], "channels": ["Cz"], "window_s": 2},
    }
    inhibit = {"feature": "slow", "threshold": 30}
    config = {
        "skip": ["sources"],
        "bands": {"extra": bands},
        "feedback": {"feature": "smr", "inhibits": [inhibit]},
    }
    volts = np.random.default_rng(0).normal(0, 1e-5, (3, 500))
    raw = mne.io.RawArray(volts, mne.create_info(["C4", "Cz", "Oz"], 100, "eeg"), verbose="error")
    made = rtsource.replay(raw, config, out=tmp_path)
    record = read_session(made.info["temp"]["session"]).record

    said = words.describe_feature(load_config(config), record)
    trained, inhibited = said.split("An inhibit watches slow.")
    assert "by a Butterworth filter with a fading mean of 0.5 s." in trained
    assert "smr comes from C4" in trained
    assert "7 Hz, by a Butterworth filter with a window of 2 s." in inhibited
    assert "slow comes from Cz" in inhibited


def test_the_feature_the_cleaning_and_the_source_are_those_of_the_record():
    session = PaperSession(config={"clean": {"notch_hz": 50, "remove_blinks": False}})
    said = words.describe_feature(session.protocol, session.record)
    assert said.startswith("alpha, trained up. alpha is ")
    assert said.endswith("alpha comes from Oz, and lags the scalp by 0.25 s.")
    cleaning = words.describe_cleaning(session.record.config, [session.record])
    assert "Artifacts are detected for each feature" in cleaning
    assert cleaning.endswith("Further correction: a notch at 50.0 Hz.")
    assert words.describe_source(session.account()) == ""
    session.record.study = {"name": "trial"}
    assert "may have been sham" in words.describe_source(session.account())
    for kind, followed in [
        ("real", "their own feature"),
        ("yoked", "a pilot"),
        ("control", "beta"),
    ]:
        assert f"followed {followed}" in words.describe_source(
            session.account(Arm("a", kind, "beta"))
        )


def test_the_share_of_the_feedback_that_each_receiver_took_is_told():
    session = PaperSession().log(
        3, events.ReceiversChanged("", receivers=["display"], form="gauge", ago_s=0)
    )
    session.log(35, events.ReceiversChanged("", receivers=[], form="", ago_s=0))
    session.log(36, events.RewardEarned("", count=1))
    assert delivery.describe_display(
        session.protocol, [session.account(), PaperSession().account()]
    ) == (
        "For 75% of the feedback's time, rtsource's display gave it as a gauge that fills as the "
        "value rises. It counted points for the time rewarded. For 25% of the feedback's time "
        "(0:05), nothing received it. That is known of 1 of the 2 sessions."
    )
    assert delivery.unreceived_warning(session.account()).endswith(
        "has 1 of the session's rewards. It does not count in the evidence."
    )


def test_bad_channels_gaps_latency_and_alarms_are_counted():
    session = PaperSession().set("input_valid", 0, 1.5, 0).set("published", 0, 0.3, 0)
    session.log(
        1, events.ChannelsBad("Bad.", channels=["C3", "Pz"], status="no_signal", alarm=True)
    )
    session.log(6, events.ChannelsGood("", channels=["C3"])).log(
        6.1, events.ChannelsGood("", channels=["Pz"])
    )
    noted = written(signal.add_signal_quality, session, session.trace())
    assert "no clean signal for 1.5 s" in noted.texts[0]
    assert noted.tables[0][1:] == [["C3", "no signal", 5], ["Pz", "no signal", 5.1]]
    assert [bool(bar.get_hatch()) for bar in noted.figures[0].axes[0].patches] == [0, 0, 1, 0]

    session.log(8, events.Gap("", n_missing=50)).log(9, events.Gap("", n_missing=1, duration_s=2))
    for median_ms in (9, 1):
        session.log(50, events.LatencyMeasured("", median_ms=median_ms, p99_ms=3))
    noted = written(signal.add_timing, session, session.trace())
    assert list(noted.headline.values()) == [
        "median 1.00 ms, 99th percentile 3.00 ms",
        "2, with 2.50 s missing",
        500,
        3,
        1,
    ]
    assert noted.tables[0][1] == ["0:01", "⚠ channel_bad", "Bad."]
    assert (len(noted.tables[0]), len(noted.results["events.csv"])) == (1 + 6, 13)


def test_of_too_many_events_the_alarms_are_shown_first():
    session = PaperSession([], duration_s=1)
    session.events = [events.StreamLost("", sample=n, alarm=n == 301) for n in range(302)]
    noted = written(signal.add_timing, session, session.trace())
    assert (len(noted.tables[0]), noted.tables[0][-1][1][0]) == (1 + 300, "⚠")
    assert noted.texts == ["The other 2 events are in events.csv."]


def test_each_channels_amplitude_is_its_rms_from_1_to_40_hz():
    session = PaperSession()
    times_s = np.arange(session.n_samples)[:, None] / session.sfreq
    session.volts[:] = 1e-3 + 1e-5 * np.sqrt(2) * np.sin(2 * np.pi * times_s * [2, 10, 39, 42])
    (ax,) = amplitude_figure(session, bad=()).axes
    assert [bar.get_height() for bar in ax.patches] == pytest.approx([10, 10, 10, 0], abs=0.02)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["Fp1", "C3", "Pz", "Oz"]
    assert amplitude_figure(PaperSession([], duration_s=1.9), bad=()) is None


@pytest.mark.parametrize(("length_s", "unit", "unit_s"), [(30, "seconds", 1), (120, "minutes", 60)])
def test_the_course_shows_the_feature_the_value_and_each_blocks_mean(length_s, unit, unit_s):
    session = PaperSession([block("baseline", length_s), block("feedback", length_s)])
    session.set("alpha", length_s, 2 * length_s, 3).set("value", length_s, 2 * length_s, 0.7)
    trace = session.trace()
    feature, value, reward, clean = course_figure(trace, measure_segments(trace), "alpha").axes
    end = 2 * length_s / unit_s
    assert (clean.get_xlabel(), clean.get_xlim()) == (unit, (0, end))
    times, levels = feature.lines[0].get_data()
    assert (len(times), times[-1]) == (600, pytest.approx(end, rel=0.002))
    assert levels.tolist() == [1] * 300 + [3] * 300
    assert value.lines[0].get_ydata()[299:301] == pytest.approx([math.nan, 0.7], nan_ok=True)
    assert feature.lines[1].get_xydata().tolist() == [[0, 1], [end / 2, 1]]
    assert [ax.get_ylabel() for ax in (value, reward, clean)] == ["feedback", "reward", "clean"]
    assert [len(ax.patches) for ax in (feature, value, reward)] == [1, 1, 0]
    assert (feature.texts[0].get_text(), feature.texts[0].get_position()[0]) == (
        "baseline",
        end / 4,
    )
    assert value.get_ylim() == pytest.approx((0, 1), abs=0.1)
    assert reward.get_ylim() == (0, 1)


def test_a_personal_value_is_drawn_on_the_spectrum_that_it_was_fitted_to():
    picture = {"hz": [8, 10], "db": [1, 5], "background_db": [1, 2]}
    session = PaperSession().log(
        9, events.PersonalValueSet("A peak.", name="iaf", value=9.5, picture=picture)
    )
    noted = written(personal.add_personal_values, session)
    (ax,) = noted.figures[0].axes
    assert [list(line.get_ydata()) for line in ax.lines[:2]] == [[1, 5], [1, 2]]
    assert (ax.lines[2].get_xdata()[0], noted.results["personal"]) == (9.5, {"iaf": 9.5})


@pytest.fixture(scope="module")
def report():
    """A session with twice the alpha in feedback, and twice the amplitude in its second block."""
    session = regulating(2.0).set("reward", 10, 12, [1, 0]).set("input_valid", 45, 50, 0)
    session.volts[3000:4000] *= 2
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page, "Page", NotedPage)
        return session, page.session_report(session)


def test_a_sessions_page_has_the_answer_the_figures_and_a_row_for_each_block(report):
    _, noted = report
    assert "alpha was 100% higher during feedback" in noted.texts[0]
    assert noted.subtitle.startswith("2030-03-01 10:20 · ")
    results = noted.results
    assert noted.headline["Regulation"] == results["evidence"]["verdict"]
    assert [results[key] for key in ("clean", "rewards", "rewarded")] == [0.9, 10, 0.05]
    assert (results["evidence"]["kind"], results["further_evidence"]) == ("feedback", [])
    assert [(each["blocks"], each["above_zero"]) for each in results["conditions"]] == [(2, 2)]
    heading, *rows = next(table for table in noted.tables if table[0][0] == "Block")
    rows = [dict(zip(heading, row, strict=True)) for row in rows]
    assert [row["Rewards"] for row in rows] == [None, 10, None, 0, None]
    assert (rows[1]["Rewarded (%)"], rows[4]["Clean (%)"]) == (10, 50)
    assert rows[1]["Mean alpha"] == pytest.approx(2, abs=0.02)
    assert [row["block"] for row in results["blocks.csv"]] == [1, 2, 3, 4, 5]
    assert "from the latest baseline" in noted.text
    assert "It allows for a steady trend" in noted.text
    explanations = next(table for table in noted.tables if table[0][0] == "Explanation")
    assert explanations[4][1:] == ["The signal was clean for 100% of the time, against 82%.", False]


def test_its_figures_show_the_bins_and_the_change_of_each_blocks_spectrum(report):
    session, noted = report
    bins, spectra, maps, *_ = noted.figures.values()
    levels = [np.mean(line.get_ydata()) for line in bins.axes[0].lines]
    assert levels == pytest.approx([1, 1, 2, 2], abs=0.02)
    assert (bins.axes[0].get_xlabel(), bins.axes[0].get_yscale()) == ("seconds", "log")
    assert 10 < bins.axes[0].lines[2].get_xdata()[0] < 12.5

    power, change = spectra.axes
    changes_db = [np.mean(line.get_ydata()) for line in change.lines]
    assert changes_db == pytest.approx([0, 6, 0], abs=0.6)
    assert np.mean(power.lines[0].get_ydata()) == pytest.approx(10 * np.log10(25 / 50), abs=0.5)
    assert [text.get_text() for text in power.get_legend().get_texts()] == [
        "reference",
        "regulation",
    ]
    assert [ax.get_title() for ax in maps.axes[:2]] == ["feedback 1", "feedback 2"]
    low_db, high_db = maps.axes[-1].get_ylim()
    assert -low_db == high_db == pytest.approx(6, abs=1.5)
    assert "The trained electrodes are ringed." in noted.text
    (regulation,) = session.regulations()
    (alpha,) = contrast_of(regulation, regulation.comparison.regulation[1:], 2).maps
    assert list(alpha.values()) == pytest.approx([6] * 4, abs=1.5)


@pytest.mark.parametrize(("direction", "n_tables"), [("up", 0), ("down", 1)])
def test_conditions_get_a_table_once_there_are_two(direction, n_tables):
    trials = [block("feedback", 10), block("feedback", 10, direction=direction)]
    session = regulating(2.0, blocks=[block("baseline", 10), *trials])
    noted = written(page._add_conditions, measure_segments(session.trace()))
    assert len(noted.tables) == n_tables


def test_a_persons_page_follows_the_visits_of_their_main_set_up(monkeypatch):
    sessions = {n: regulating(1.2**n, seed=n) for n in (1, 2, 4)}
    sessions[3] = regulating(1.0, direction="down", blocks=CYCLES[1:])
    for number, session in sessions.items():
        session.record.started = f"2030-03-0{number}T10:20:30+00:00"
        session.record.header.simulated = number < 3
        session.record.recording = "rest.edf" if number == 4 else ""
        session.columns["alpha"] *= 1.5**number
        if number in (2, 4):
            session.volts = sessions[1].volts  # so the amplifier's gain is the same
    monkeypatch.setattr(person, "Page", NotedPage)
    monkeypatch.setattr(person, "add_spectra", lambda *arguments, **keys: None)
    noted = person.person_report(follow_person("P1", dict(sorted(sessions.items()))))

    assert noted.texts[0].startswith("Learning was shown: over 3 visits")
    assert noted.texts[1] == "Visits 1, 2: The EEG is simulated, and no person's."
    assert noted.texts[2].startswith("Visit 4: Made from a recording")
    assert noted.subtitle.startswith("2030-03-01 to 2030-03-04")
    assert noted.headline["Left out"] == 1
    assert noted.results["evidence"]["effect"] == pytest.approx(math.log(1.2), abs=0.01)
    rows = noted.results["sessions"]
    assert [(row["setup"], row["started"][-5:]) for row in rows] == [
        (n, "10:20") for n in (1, 1, 2, 1)
    ]
    assert rows[0]["gain_at_rest"] == 0
    assert rows[0]["gain"] == rows[0]["success"] > 5
    between, at_rest, within = noted.figures[0].axes
    points = [line.get_xydata()[0] for line in between.lines if line.get_marker() == "o"]
    assert np.array(points) == pytest.approx(np.array([[1, 20], [2, 44], [4, 107]]), abs=1.5)
    assert at_rest.lines[0].get_ydata() == pytest.approx([0, 50, 237.5], rel=0.02)
    assert list(within.lines[0].get_xdata()) == [1, 2]
    assert between.get_ylabel().endswith("(%)")


def test_a_visit_with_no_clean_rest_has_no_point_in_the_curve_of_resting_levels():
    sessions = {n: regulating(2.0) for n in (1, 2, 3)}
    for number, session in sessions.items():
        session.record.started = f"2030-03-0{number}T10:20:30+00:00"
    sessions[1].set("input_valid", 0, 10, 0)
    followed = follow_person("P1", sessions)
    _, at_rest, _ = person._curves(followed, followed.learning).axes
    assert at_rest.lines[0].get_xydata().tolist() == [[2, 0], [3, 0]]
