import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import rtsource
from rtsource.config.load import load_config
from rtsource.protocol.display_forms import DISPLAY_FORMS
from rtsource.trying.control import control_correlation, control_share
from rtsource.trying.power import Curve, _Drawer
from rtsource.trying.response import measure_response
from rtsource.trying.sessions import Scores, score_sessions
from rtsource.trying.steadiness import measure_steadiness
from rtsource.trying.tricks import CLENCH, CLOSING, try_tricks
from tests.trying.made_up import eeg, play, protocol

FILTER_S = 0.14  # the group delay of a Butterworth band-pass of order 4, from 7 to 13 Hz
HOLD_S = 0.05  # half of an update


def response(config, raw=None):
    return measure_response(play(config, raw), n_steps=40, most_s=240)


def test_a_copy_of_the_runner_gives_the_same_feedback_until_something_is_added():
    stretch = play(protocol()).stretch(20)
    again = stretch.play(np.zeros_like(stretch.eeg))
    np.testing.assert_array_equal(again.sample, stretch.plain.sample)
    np.testing.assert_array_equal(again.value, stretch.plain.value)
    np.testing.assert_array_equal(again.reward, stretch.plain.reward)


def test_the_shares_are_those_of_a_replay():
    raw = eeg(state="eyes_open")
    config = protocol(feature="theta", bridge_s=0) | {"clean": {"remove_blinks": False}}
    config["bands"]["channels"] = ["Fz"]
    found = measure_steadiness(play(config, raw).plain.part(0, raw.n_times), is_stepped=False)
    valid, reward = rtsource.replay(raw, config).get_data(["valid", "reward"], tmin=20)
    assert 0.3 < found.valid < 0.95
    assert found.valid == pytest.approx(valid.mean())
    assert found.rewarded == pytest.approx(reward.sum() / valid.sum())
    assert found.breaks_per_min == pytest.approx(np.sum(np.diff(valid) < 0))
    assert next(iter(found.lost_to)) == "blink"


@pytest.mark.parametrize(
    ("changes", "known_s"),
    [
        ({"window_s": 3, "direction": "down"}, 1.5),
        ({"window_s": 1, "delay_s": 2}, 2.5),
        ({"window_s": 2, "display": "balloon"}, 1.22),
    ],
)
def test_the_delay_of_a_moving_mean_is_half_its_window(changes, known_s):
    gauge_s = DISPLAY_FORMS["gauge"].smoothing_s
    found = response(protocol(**changes))
    assert found.delay_s == pytest.approx(known_s + FILTER_S + HOLD_S + gauge_s, rel=0.1)


def test_the_delay_of_a_fading_mean_allows_for_its_slow_tail():
    config = protocol()
    config["bands"]["extra"]["own"] = {"channels": ["Oz"], "band_hz": [7, 13], "smoothing_s": 2}
    # 0.44 exp(-t / 0.22 s) + 0.56 exp(-t / 2.6 s) is a half after 0.52 s. The filter's order is 3.
    known_s = 0.52 + 0.11 + HOLD_S + DISPLAY_FORMS["gauge"].smoothing_s
    # With a rhythm that waxes and wanes, the quick part would count for less than its 0.44.
    raw = eeg().copy()
    raw.apply_function(lambda own: own / 4 + 3e-5 * np.sin(20 * np.pi * raw.times), picks=["Oz"])
    found = measure_response(play(config, raw), n_steps=5, most_s=60)
    assert found.delay_s == pytest.approx(known_s, rel=0.1)


def test_the_change_that_is_called_noticeable_is_noticed_three_times_in_four():
    playback = play(protocol())
    ratio = measure_response(playback, n_steps=20, most_s=60).noticeable
    stretch = playback.stretch(60)
    with_change = stretch.play(stretch.planted(ratio)).features["own"]
    without = stretch.plain.features["own"]
    share_higher = np.mean(with_change[:, np.newaxis] > without)
    assert share_higher == pytest.approx(0.75, abs=0.05)


def test_a_value_that_is_stuck_has_no_delay_and_shows_no_change():
    found = response(protocol(scale="linear", range=[1e-6, 2e-6]))
    assert np.isnan(found.delay_s)
    assert found.noticeable == pytest.approx(100)


def test_closing_the_eyes_pays_unless_the_blocks_ask_for_open_eyes():
    gains = {
        eyes: try_tricks(
            play(protocol(eyes=eyes), eeg(state="eyes_open")).stretch(40), eyes="open", seed=0
        )
        for eyes in (None, "open")
    }
    assert gains[None][CLOSING] > 0.3
    assert gains["open"][CLOSING] < 0.05


def test_a_clench_pays_in_beta_only_without_the_gate():
    config = protocol()
    config["bands"]["extra"]["own"]["band_hz"] = [18, 30]
    gains = [
        try_tricks(play(config | {"gate": {"tolerance": x}}).stretch(15), eyes="open", seed=0)
        for x in (1, 100)
    ]
    assert gains[0][CLENCH] < 0 < 0.3 < gains[1][CLENCH]


def test_a_control_in_the_same_band_follows_and_one_in_another_does_not():
    config = protocol()
    config["bands"]["window_s"] = 1
    playback = play(config, also=["theta", "alpha"])
    stretch = playback.stretch(30)
    planted = stretch.play(stretch.planted(2))
    assert control_correlation(playback.plain, "own", "alpha") > 0.6
    assert abs(control_correlation(playback.plain, "own", "theta")) < 0.3
    assert control_share(stretch.plain, planted, "own", "alpha") > 0.7
    assert control_share(stretch.plain, planted, "own", "theta") < 0.3


@pytest.mark.parametrize(("direction", "effect"), [("up", 2.0), ("down", 0.5)])
def test_a_session_scores_as_the_planted_ratio_implies(direction, effect):
    playback = play(protocol(direction=direction), to_the_end=True)
    scores = score_sessions(playback, effect, n_sessions=10)
    own = playback.plain.series("own")
    pooled_sd = np.nanstd(own) * np.sqrt((1 + effect**2) / 2)
    assert scores.unchanged.mean() == pytest.approx(0, abs=0.1)
    assert scores.changed.mean() == pytest.approx(
        abs(effect - 1) * np.nanmean(own) / pooled_sd, rel=0.15
    )


def test_tension_as_the_protocol_ends_does_not_cost_the_rest_of_the_recording():
    raw = eeg().copy()
    muscle = 15e-6 * np.random.default_rng(0).normal(size=raw.n_times)
    raw.apply_function(lambda own: own + muscle * (abs(raw.times - 38) < 4))
    course = play(protocol(feedback_s=20), raw, to_the_end=True).plain
    assert course.part(3900, 4000).lost_to[-1] == "muscle tension"
    assert course.part(5500, 8000).is_clean.all()


@pytest.mark.parametrize(("shift", "n_sessions"), [(0, 1), (0.8, 1), (0.4, 4)])
def test_the_power_is_that_of_a_t_test_where_scores_are_normal(shift, n_sessions):
    normal = np.tile(stats.norm.ppf(np.linspace(0.005, 0.995, 100)), (100, 1))
    normal /= normal.std()
    drawer = _Drawer(
        load_config(protocol()),
        n_sessions,
        [Scores(normal, normal + shift)],
        np.random.default_rng(0),
    )
    distance = shift * np.sqrt(n_sessions) * np.sqrt(15 / 2)
    limit = stats.t.isf(0.025, 28)
    known = stats.nct.sf(limit, 28, distance) + stats.nct.cdf(-limit, 28, distance)
    assert drawer.share_found(30, 0.0, 400) == pytest.approx(known, abs=0.03 if not shift else 0.06)
    assert drawer.share_found(30, 0.9, 100) < 0.2


def test_the_number_of_people_that_is_enough_lies_between_the_curves_points():
    assert Curve(0, (10, 20, 40), (0.3, 0.72, 0.97)).enough == 28
    assert Curve(0, (10, 20, 40), (0.3, 0.5, 0.7)).enough is None


def test_each_display_forms_smoothing_is_that_of_its_script():
    folder = Path(rtsource.__file__).parent / "server" / "static" / "display"
    for name, form in DISPLAY_FORMS.items():
        script = folder / "sound.js" if form.is_heard else folder / "forms" / f"{name}.js"
        found = re.search(r"(?:lagS: |const LAG_S = )([\d.]+)", script.read_text(encoding="utf-8"))
        assert form.smoothing_s == (float(found[1]) if found else 0), name
