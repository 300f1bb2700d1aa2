import math
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsource.config.load import load_config
from rtsource.core.errors import ConfigError
from rtsource.protocol.distribution import Distribution
from rtsource.protocol.feedback import NO_FEEDBACK, Controller
from rtsource.protocol.settings import Block, FeedbackSettings
from tests.pipeline.runs import make_runner
from tests.signals import base, recording

SFREQ, BLOCK = 100.0, 2
NAMES = ("theta", "alpha", "theta_alpha", "efp", "amica_1")
PUBLISHED = "range = [0.2, 2]"
BASELINE_THEN_FEEDBACK = (
    'blocks = [{kind = "baseline", duration_s = 20}, {kind = "feedback", duration_s = 600}]'
)


def controller(*lines):
    values = tomllib.loads("\n".join(lines))
    blocks = [Block(**block) for block in values.pop("blocks", [])]
    return Controller(FeedbackSettings(**values), blocks, SFREQ, NAMES)


def play(protocol, duration_s, valid=True, reason="", **features):
    """Return the feedback of each update; a feature is one number, or one for each update."""
    n_updates = round(duration_s * SFREQ / BLOCK)
    series = {name: np.broadcast_to(x, n_updates).tolist() for name, x in features.items()}
    rows = [{name: x[n] for name, x in series.items()} for n in range(n_updates)]
    return [protocol.update(row, BLOCK, valid, reason) for row in rows]


def kinds(protocol):
    return [event.kind for event in protocol.take_events()]


def test_ten_geometric_levels_span_the_published_range():
    protocol = controller(PUBLISHED)
    ratios = 0.2 * 10 ** ((np.arange(10) + 0.5) / 10)
    assert [f.level for f in play(protocol, 0.2, theta_alpha=ratios)] == list(range(1, 11))
    ends = play(protocol, 0.06, theta_alpha=[0.0, 0.05, 50])
    assert [(f.value, f.level) for f in ends] == [(0, 1), (0, 1), (1, 10)]


def test_a_stepped_value_is_held_between_updates():
    ratios = np.geomspace(0.2, 2, 450)
    feedback = play(controller(PUBLISHED, "update_s = 3", "stepped = true"), 9, theta_alpha=ratios)
    assert [f.value for f in feedback] == [0] * 150 + [3 / 9] * 150 + [6 / 9] * 150


def test_a_value_held_from_before_an_artifact_does_not_come_back():
    protocol = controller(PUBLISHED, "update_s = 3")
    play(protocol, 0.1, theta_alpha=2.0)
    play(protocol, 0.1, valid=False, theta_alpha=2.0)
    assert play(protocol, 0.1, theta_alpha=0.2)[0].value == 0


@given(st.lists(st.tuples(st.floats(), st.booleans()), max_size=200), st.booleans())
def test_bad_input_is_never_valid_and_good_input_stays_in_range(steps, ranked):
    protocol = controller("dwell_s = 0", 'scale = "recent"' * ranked)
    play(protocol, 3, theta_alpha=1.0)
    for ratio, valid in steps:
        feedback = protocol.update({"theta_alpha": ratio}, BLOCK, valid)
        if valid and math.isfinite(ratio):
            assert (feedback.valid, 0 <= feedback.value <= 1, 1 <= feedback.level <= 10) == (
                1,
                1,
                1,
            )
        else:
            assert feedback == NO_FEEDBACK


@pytest.mark.parametrize("interruption", ["artifact", "gap", "pause", "miss"])
def test_a_reward_waits_for_an_unbroken_dwell(interruption):
    protocol = controller("threshold = 1", "dwell_s = 0.5")
    assert [f.reward for f in play(protocol, 1, theta_alpha=1.5)] == [0] * 24 + [1] * 26
    match interruption:
        case "artifact":
            play(protocol, 0.02, valid=False, theta_alpha=1.5)
        case "gap":
            protocol.skip(1)
        case "pause":
            protocol.command("pause")
            protocol.command("resume")
        case "miss":
            play(protocol, 0.02, theta_alpha=0.9)
    assert [f.reward for f in play(protocol, 1, theta_alpha=1.5)] == [0] * 24 + [1] * 26
    assert kinds(protocol).count("reward") == protocol.status().rewards == 2


def test_rewards_start_no_closer_than_the_refractory_time():
    protocol = controller("threshold = 1", "dwell_s = 0", "refractory_s = 2")
    play(protocol, 10, theta_alpha=np.resize([2.0, 0.5], 500))
    assert protocol.status().rewards == 5


@pytest.mark.parametrize(("direction", "threshold"), [("up", 70), ("down", 30)])
def test_a_baseline_sets_the_scale_and_the_percentile(direction, threshold):
    protocol = controller(
        f'feature = "efp"\ndirection = "{direction}"',
        'threshold = {kind = "percentile", percentile = 70}',
        BASELINE_THEN_FEEDBACK,
    )
    assert set(play(protocol, 20, efp=np.linspace(0, 100, 1000))) == {NO_FEEDBACK}
    assert protocol.status().threshold == pytest.approx(threshold, abs=1.5)
    last = play(protocol, 1, efp=20)[-1]
    assert last.value == pytest.approx(0.2 if direction == "up" else 0.8, abs=0.02)
    assert last.reward == (direction == "down")


def test_the_start_of_an_artifact_stays_out_of_the_baseline():
    protocol = controller(
        'threshold = {kind = "percentile", percentile = 99}', BASELINE_THEN_FEEDBACK
    )
    for _ in range(20):
        play(protocol, 0.76, theta_alpha=1.0)
        play(protocol, 0.14, theta_alpha=50.0)
        play(protocol, 0.1, valid=False, theta_alpha=50.0)
    assert protocol.status().threshold == 1


def test_an_adaptive_threshold_keeps_the_reward_rate_as_the_feature_drifts():
    protocol = controller(
        'feature = "alpha"\ndwell_s = 0', 'threshold = {kind = "adaptive", percentile = 70}'
    )
    alpha = np.random.default_rng(0).normal(size=30_000) + np.linspace(0, 5, 30_000)
    assert np.mean([f.reward for f in play(protocol, 600, alpha=alpha)]) == pytest.approx(0.33, 0.1)


def test_any_feature_drives_feedback_with_no_other_setting():
    efp = play(controller('feature = "efp"'), 10, efp=np.linspace(-3, 3, 500))
    assert efp[0] == (0.5, 6, 0, 1)
    assert efp[-1].value > 0.8
    probability = load_config({"feedback": {"feature": "amica_1"}}).feedback
    assert (
        play(Controller(probability, (), SFREQ, ["amica_1"]), 0.02, amica_1=0.83)[0].value == 0.83
    )


def test_a_ratio_and_a_mix_are_features():
    protocol = controller('feature = {"alpha/theta" = 2, efp = -0.5}', "range = [0, 10]")
    assert protocol.inputs == ("alpha", "theta", "efp")
    assert protocol.status().feature_name == "2 alpha/theta − 0.5 efp"
    mixed, undefined = play(protocol, 0.04, alpha=8, theta=[2, 0], efp=2)
    assert (mixed.value, undefined) == (0.7, NO_FEEDBACK)


def test_a_standardized_mix_is_in_the_baselines_deviations():
    protocol = controller(
        "feature = {alpha = 1, efp = -1}\nstandardize = true", BASELINE_THEN_FEEDBACK
    )
    swing = np.resize(np.repeat([-1, 1], 50), 1000)
    play(protocol, 20, alpha=100 + 20 * swing, efp=0.1 * swing)
    play(protocol, 0.02, alpha=140, efp=-0.1)
    assert protocol.status().feature == pytest.approx(3, abs=0.05)


def test_an_inhibit_withholds_the_reward_and_the_value():
    protocol = controller(
        PUBLISHED, "dwell_s = 0", 'inhibits = [{feature = "alpha", threshold = 10}]'
    )
    free, inhibited = play(protocol, 0.04, theta_alpha=2, alpha=[9, 11])
    assert (free, inhibited) == ((1, 10, 1, 1), (0, 1, 0, 1))
    assert protocol.status().inhibited == ("alpha",)


def test_an_inhibit_with_no_value_withholds_the_reward_and_leaves_the_value_as_it_was():
    protocol = controller(
        PUBLISHED, "dwell_s = 0", 'inhibits = [{feature = "alpha", threshold = 10}]'
    )
    feedback = play(protocol, 0.08, theta_alpha=2, alpha=[9, math.nan, 11, math.nan])
    assert [(f.value, f.reward, f.valid) for f in feedback] == [
        (1, 1, 1),
        (1, 0, 1),
        (0, 0, 1),
        (0, 0, 1),
    ]


def test_under_a_slight_artifact_the_value_goes_on_but_nothing_is_earned_or_learned():
    protocol = controller(
        'threshold = {kind = "adaptive", percentile = 50}',
        'chimes = [{feature = "theta", threshold = 10}]',
    )
    play(protocol, 10, theta_alpha=np.linspace(1, 2, 500), theta=0)
    before = protocol.status().threshold
    protocol.take_events()
    tense = play(protocol, 10, reason="muscle tension", theta_alpha=5, theta=20)
    assert {(f.level, f.reward, f.valid) for f in tense} == {(10, 0, 1)}
    assert (protocol.status().threshold, protocol.status().slight_artifact) == (
        before,
        "muscle tension",
    )
    assert kinds(protocol) == ["tension"]


def test_a_value_that_was_taken_under_a_slight_artifact_earns_nothing_while_it_is_held():
    protocol = controller(PUBLISHED, "update_s = 3")
    play(protocol, 0.5, reason="muscle tension", theta_alpha=2)
    assert [f.reward for f in play(protocol, 3, theta_alpha=2)].index(1) > 125


def test_a_burst_chimes_once():
    protocol = controller('chimes = [{feature = "theta", threshold = 10}]')
    play(protocol, 10, theta_alpha=0.3, theta=np.repeat([20, 0, 20, 0], [20, 80, 350, 50]))
    assert kinds(protocol) == ["chime"]
    assert protocol.status().chimes == {"theta": 1}


def test_cycles_run_in_order_and_only_feedback_blocks_give_feedback():
    protocol = controller(
        'blocks = [{kind = "calibration", duration_s = 1}, {repeat = 2, cycle = [',
        '{kind = "feedback", duration_s = 2}, {kind = "rest", duration_s = 1}]},',
        '{kind = "transfer", duration_s = 1, instruction = "On your own"}]',
    )
    assert protocol.calibrating
    valid = [f.valid for f in play(protocol, 7.98, theta_alpha=1)]
    assert valid == [0] * 50 + ([1] * 100 + [0] * 50) * 2 + [0] * 49
    assert (protocol.calibrating, protocol.finished) == (False, False)
    assert protocol.status().block.instruction == "On your own"
    play(protocol, 0.02, theta_alpha=1)
    assert protocol.finished
    assert [kind for kind in kinds(protocol) if kind != "reward"] == [
        *["block"] * 6,
        "protocol_finished",
    ]


def test_the_schedule_does_not_drift_when_blocks_of_samples_straddle_its_edges():
    protocol = controller('blocks = [{kind = "feedback", duration_s = 1, repeat = 100}]')
    n_samples = 0
    while not protocol.finished:
        protocol.update({"theta_alpha": 1}, 3, n_samples % 7 > 0)
        n_samples += 3
    assert n_samples == 10_002


def test_a_pause_stops_the_time_and_the_feedback():
    protocol = controller('blocks = [{kind = "feedback", duration_s = 2}]')
    play(protocol, 1, theta_alpha=2)
    protocol.command("pause")
    assert set(play(protocol, 5, theta_alpha=2)) == {NO_FEEDBACK}
    protocol.skip(1000)
    protocol.command("resume")
    assert (protocol.status().elapsed_s, protocol.finished) == (1, False)


def test_a_long_gap_skips_no_block():
    protocol = controller('blocks = [{kind = "feedback", duration_s = 2, repeat = 3}]')
    protocol.skip(100_000)
    assert (protocol.status().index, protocol.status().elapsed_s) == (1, 0)


def test_a_dirty_baseline_is_extended_until_it_has_enough_and_says_why():
    protocol = controller(BASELINE_THEN_FEEDBACK)
    play(protocol, 15, valid=False, reason="blinks", theta_alpha=1)
    play(protocol, 9.9, theta_alpha=1)
    assert protocol.status().extended
    text = protocol.take_events()[-1].text
    assert "has 5.0 s of clean data and needs 10.0 s; it lost 15.0 s to blinks" in text
    assert play(protocol, 0.2, theta_alpha=1)[-1].valid


def test_a_hopeless_baseline_starts_again_with_an_alarm_and_none_of_its_data():
    protocol = controller(BASELINE_THEN_FEEDBACK)
    play(protocol, 9, theta_alpha=100)
    play(protocol, 31, theta_alpha=math.nan)
    alarms = [event.kind for event in protocol.take_events() if event.alarm]
    assert alarms == ["feedback_withheld", "baseline_repeated"]
    play(protocol, 20, theta_alpha=np.linspace(0, 1, 1000))
    assert protocol.status().threshold == pytest.approx(0.5, abs=0.02)


def test_the_operator_sets_a_threshold_and_takes_it_back():
    protocol = controller("dwell_s = 0", "threshold = 1")
    protocol.command("threshold", 0.3)
    assert play(protocol, 0.02, theta_alpha=0.5)[0].reward
    protocol.command("threshold", None)
    assert not play(protocol, 0.02, theta_alpha=0.5)[0].reward
    assert kinds(protocol) == ["threshold", "reward", "threshold"]


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [("paws", None, "Did you mean 'pause'|The commands are"), ("threshold", math.nan, "finite")],
)
def test_a_wrong_command_is_refused(name, value, message):
    with pytest.raises(ConfigError, match=message):
        controller().command(name, value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('feature = "thetta/alpha"', "feedback.feature: .* Did you mean 'theta'"),
        ('scale = "baseline"', "feedback.scale: this needs a baseline"),
        ('feature = "efp"\nscale = "linear"', "feedback.range: a linear scale needs one"),
        ('scale = "geometric"\nrange = [0, 1]', "must start above 0"),
        ('scale = "recent"\nrange = [0, 1]', "takes no range"),
        ('scale = "recent"\ncrossover = 1', 'only scale = "personal"'),
        (
            'inhibits = [{feature = "alpha", threshold = {kind = "share", percent = 9}}]',
            "only feedback.threshold takes one",
        ),
        ('plugin = "absent"', "there is no protocol 'absent'"),
        ("options = {a = 1}", "only a plugin"),
        ('blocks = [{kind = "baseline", duration_s = 2}]', r"blocks\[1\].duration_s"),
        (
            'blocks = [{repeat = 999, cycle = [{kind = "rest", duration_s = 1, repeat = 999}]}]',
            "998,001 blocks",
        ),
        (
            'blocks = [{kind = "baseline", duration_s = 9}, {kind = "calibration", duration_s = 9},'
            '{kind = "feedback", duration_s = 9}]',
            "Put it before the baseline",
        ),
    ],
)
def test_an_impossible_protocol_is_refused_with_its_key(text, message):
    feedback = tomllib.loads(text)
    blocks = feedback.pop("blocks", [])
    with pytest.raises(ConfigError, match=message):
        make_runner(recording(base(1)), feedback=feedback, blocks=blocks)


@given(st.lists(st.integers(-50, 50), min_size=1), st.integers(1, 20), st.floats(0, 100))
def test_a_sliding_percentile_is_numpys(values, capacity, percent):
    distribution = Distribution(values, capacity=capacity)
    expected = np.percentile(values[-capacity:], percent)
    assert distribution.percentile(percent) == pytest.approx(expected, abs=1e-9)


def test_next_block_ends_a_block_but_not_a_baseline_that_has_measured_too_little():
    blocks = [Block(kind=kind, duration_s=60) for kind in ("baseline", "feedback")]
    protocol = Controller(FeedbackSettings(feature="alpha"), blocks, SFREQ, ["alpha"])
    play(protocol, 4, alpha=np.linspace(1, 2, 200))
    with pytest.raises(ConfigError, match=r"has 4\.0 s of clean data.* 5 s"):
        protocol.command("next_block")
    play(protocol, 4, alpha=np.linspace(2, 3, 200))
    protocol.command("next_block")
    assert play(protocol, 0.02, alpha=2.0)[0].value == pytest.approx(0.5, abs=0.03)
    protocol.command("next_block")
    assert protocol.finished
    with pytest.raises(ConfigError, match="no block to end"):
        protocol.command("next_block")
