"""The rules that turn measurements into bins, confounds and verdicts, each at its limit."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal, stats

from rtsource.core import event_catalogue as events
from rtsource.results.evidence.bins import lay_out_bins
from rtsource.results.evidence.comparison import plan_comparisons
from rtsource.results.evidence.confounds import name_confounds
from rtsource.results.evidence.estimate import Estimate
from rtsource.results.evidence.learning import RestingLevel, assess_learning, assess_resting_level
from rtsource.results.evidence.shuffling import compare_shuffled
from rtsource.results.evidence.signs import Signs
from rtsource.results.evidence.spectra import _front_and_back
from rtsource.results.evidence.verdict import Evidence
from tests.results.on_paper import PaperSession, block, regulating


def estimate(value, p=0.01):
    return Estimate(value=value, standard_error=0.01, interval=(value - 0.02, value + 0.02), p=p)


def ratio(times, p=0.01):
    return estimate(math.log(times), p)


@pytest.mark.parametrize(
    ("found", "keys", "verdict"),
    [
        (estimate(0.1, p=0.049), {}, "shown"),
        (estimate(0.1, p=0.05), {}, "not shown"),
        (estimate(-0.1), {}, "opposite"),
        (estimate(0.1), {"confounds": ("eyes",)}, "cannot tell"),
        (estimate(0.1, p=0.5), {"confounds": ("eyes",)}, "not shown"),
        (estimate(0.1), {"obstacle": "No design."}, "cannot tell"),
    ],
)
def test_a_verdict_needs_a_test_and_no_other_explanation(found, keys, verdict):
    summary = Evidence("alpha", "up", True, found, **keys).summary()
    assert (summary["verdict"], summary["effect"]) == (verdict, found.value)
    assert (summary["p"] is None) == (summary["interval"] is None) == ("obstacle" in keys)


ALONE = {"trained_band": estimate(1.0), "flanks": estimate(0.39)}


@pytest.mark.parametrize(
    ("signs", "keys", "named"),
    [
        ({"flanks": ratio(1 / 1.16)}, {}, "broadband"),
        ({"flanks": ratio(1.14)}, {}, ""),
        ({"flanks": ratio(2, p=0.06)}, {}, ""),
        ({"flanks": ratio(2)}, {"ignores_gain": True}, ""),
        ({"flanks": ratio(2)}, {"ignores_gain": True, "is_significant": False}, "broadband"),
        (ALONE, {}, ""),
        (ALONE | {"flanks": estimate(0.4)}, {}, "broadband"),
        (ALONE | {"trained_band": estimate(0.5)}, {}, "broadband"),
        ({"muscle": ratio(1.26)}, {}, "muscle"),
        ({"muscle": ratio(1.24)}, {}, ""),
        ({"muscle": estimate(0.6), "below_muscle": estimate(0.39)}, {}, "muscle"),
        ({"muscle": estimate(0.6), "below_muscle": estimate(0.41)}, {}, ""),
        (ALONE | {"muscle": ratio(2), "blinks": ratio(3)}, {}, ""),
        (
            ALONE | {"muscle": ratio(2), "blinks": ratio(3)},
            {"is_significant": False},
            "eyes muscle",
        ),
        ({"blinks": ratio(2.6)}, {}, "eyes"),
        ({"blinks": ratio(2.4)}, {}, ""),
        (ALONE | {"back_alpha": ratio(1.3), "blinks": ratio(1 / 3)}, {}, "eyes"),
        (ALONE | {"back_alpha": ratio(1.2), "blinks": ratio(1 / 3)}, {}, ""),
        (ALONE | {"back_alpha": ratio(9), "blinks": ratio(3)}, {}, ""),
        ({"back_alpha": ratio(1.3), "blinks_per_min": (0, 2)}, {}, "eyes"),
        ({"back_alpha": ratio(1 / 1.3), "blinks_per_min": (4, 1.6)}, {}, "eyes"),
        ({"back_alpha": ratio(1.3), "blinks_per_min": (1.6, 3.9)}, {}, ""),
        ({"back_alpha": ratio(1.3), "blinks_per_min": (0, 1.9)}, {}, ""),
        ({"back_alpha": ratio(9), "blinks_per_min": (2, 9)}, {}, ""),
        ({"back_alpha": ratio(2.3)}, {}, "eyes"),
        ({"back_alpha": ratio(2.1)}, {}, ""),
        ({"back_alpha": ratio(9)}, {"eyes_closed": True}, ""),
        ({"clean": (0.5, 0.75)}, {}, "missing data"),
        ({"clean": (0.74, 0.5)}, {}, ""),
    ],
)
def test_another_explanation_is_named_from_its_limit_on(signs, keys, named):
    keys = {"is_significant": True, "eyes_closed": False} | keys
    feature = SimpleNamespace(ignores_gain=keys.pop("ignores_gain", False))
    assert " ".join(name_confounds(Signs(**{"clean": (1, 1)} | signs), feature, **keys)) == named


@pytest.mark.parametrize(
    ("length_s", "lag_s", "settling_rows", "bin_s"),
    [(10, 1, 20, 2), (10, 9, 25, 1.875), (45, 0, 0, 3), (100, 0, 0, 5)],
)
def test_bins_last_two_to_five_seconds_and_leave_out_a_blocks_settling(
    length_s, lag_s, settling_rows, bin_s
):
    session = PaperSession([block("baseline", length_s), block("feedback", length_s)])
    trace = session.log(2 * length_s - 1, events.Paused("")).trace()
    bins = lay_out_bins(trace, plan_comparisons(trace)[0], lag_s)
    assert bins.starts[bins.is_regulation][0] == 10 * length_s + settling_rows
    assert bins.seconds.mean() == pytest.approx(bin_s - 1 / len(bins.seconds))
    assert bins.times_s[0] == pytest.approx(settling_rows / 10 + bin_s / 2, abs=0.15)
    values = np.arange(20.0 * length_s)
    values[: bins.stops[0] - 1] = np.nan
    means, weights = bins.means(np.arange(len(values)), values, np.full(len(values), 0.5))
    assert (means[0], weights[0]) == (bins.stops[0] - 1, 0.5)
    assert means[1] == (bins.starts[1] + bins.stops[1] - 1) / 2


FEEDBACK = block("feedback", 10)
REST = block("rest", 10)
BASELINE = block("baseline", 10)
UP_AND_DOWN = [FEEDBACK | {"direction": "up"}, FEEDBACK | {"direction": "down"}]


@pytest.mark.parametrize(
    ("blocks", "regulation", "reference", "words"),
    [
        (
            [BASELINE, FEEDBACK, REST, FEEDBACK, REST],
            [1, 3],
            [0, 2, 4],
            "the baseline and the rests",
        ),
        ([block("calibration", 10), FEEDBACK, REST], [1], [2], "in the rest"),
        ([BASELINE | {"eyes": "closed"}, FEEDBACK, REST], [1], [2], "in the rest"),
        ([FEEDBACK, FEEDBACK, FEEDBACK], [1, 2], [0], "at its start"),
        ([REST, *UP_AND_DOWN], [1], [2], "in those that train it down"),
    ],
)
def test_regulation_is_compared_with_the_best_reference_that_the_protocol_has(
    blocks, regulation, reference, words
):
    (comparison,) = plan_comparisons(PaperSession(blocks).trace())
    assert [span.index for span in comparison.regulation] == regulation
    assert [span.index for span in comparison.reference] == reference
    assert comparison.reference_words.endswith(words)
    assert (comparison.sign, comparison.is_shuffled, comparison.has_eyes_closed) == (
        1,
        False,
        False,
    )


@pytest.mark.parametrize(
    ("blocks", "is_shuffled"),
    [
        ([{"cycle": UP_AND_DOWN, "repeat": 3, "shuffle": True}], True),
        ([{"cycle": UP_AND_DOWN, "repeat": 3}], False),
        ([{"cycle": UP_AND_DOWN, "repeat": 3, "shuffle": True}, FEEDBACK], False),
        ([{"cycle": [{"cycle": UP_AND_DOWN}], "repeat": 3, "shuffle": True}], False),
    ],
)
def test_only_trials_that_were_all_shuffled_singly_are_tested_as_shuffled(blocks, is_shuffled):
    assert plan_comparisons(PaperSession(blocks).trace())[0].is_shuffled == is_shuffled


def test_a_lone_block_is_set_against_its_first_fifth():
    (comparison,) = plan_comparisons(PaperSession([REST, FEEDBACK], direction="down").trace())
    assert comparison.sign == -1
    (lone,) = plan_comparisons(PaperSession([block("calibration", 10), FEEDBACK]).trace())
    assert (lone.reference[0].rows, lone.regulation[0].rows) == (slice(100, 120), slice(120, 200))


@pytest.mark.parametrize(
    ("keys", "lost_s", "obstacle"),
    [
        ({"duration_s": 9}, None, "ended before its feedback began"),
        ({"duration_s": 19}, None, "ended before it came back"),
        ({"blocks": [BASELINE, FEEDBACK]}, None, "never comes back"),
        ({"noise": 0}, None, "never changed"),
        ({}, (20, 50), "Too many blocks had no clean signal"),
        ({"blocks": [block("rest", 1), block("feedback", 1), block("rest", 1)]}, None, "too few"),
    ],
)
def test_where_there_is_no_test_the_reason_is_the_true_one(keys, lost_s, obstacle):
    session = regulating(1.0, **keys)
    if lost_s:
        session.set("input_valid", *lost_s, 0)
    assert obstacle in session.regulations()[0].evidence.obstacle


def test_a_bin_needs_a_fifth_of_clean_data_and_gaps_count_as_lost():
    session = regulating(2.0, blocks=[BASELINE, FEEDBACK, REST])
    session.record.layout["features"][1]["delay_s"] = 0
    session.set("input_valid", 10.3, 12, 0).set("input_valid", 12.5, 14, 0)
    (regulation,) = session.log(15, events.Gap("", n_missing=999)).regulations()
    assert np.flatnonzero(np.isnan(regulation.levels)).tolist() == [5]
    assert regulation.signs.clean == pytest.approx((6.8 / 10.1, 1))
    assert regulation.evidence.effect == pytest.approx(math.log(2), abs=0.02)


def test_without_a_test_the_effect_is_the_plain_difference_in_the_features_own_spread():
    session = PaperSession([BASELINE, FEEDBACK], feature="theta - alpha", direction="down")
    session.set("theta", 0, 10, [1, 3]).set("theta", 10, 20, [0, 14])
    session.record.layout["features"] = [
        {**each, "delay_s": 0} for each in session.record.layout["features"]
    ]
    evidence = session.regulations()[0].evidence
    assert (evidence.effect, evidence.is_ratio_scale) == (pytest.approx(-1), False)


@pytest.fixture(scope="module")
def measured():
    """Noise that is twice as large in feedback, five blinks at rest, and a gap after 45 s."""
    session = regulating(2.0)
    session.volts *= 1 + np.repeat(session.columns["valid"], 10)[:, None]
    times_s = np.arange(session.n_samples) / session.sfreq
    for onset_s, height in [(2, 200), (4, 200), (6, 200), (22, 200), (25, -200), (28, 20)]:
        session.volts[:, 0] += 1e-6 * height * np.exp(-(((times_s - onset_s) / 0.07) ** 2))
    session.breaks = [4500]
    session.set("input_valid", 5, 5.1, 0)
    return session, session.regulations()[0]


def test_the_spectra_are_scipys_of_half_overlapping_seconds_with_no_gap_in_them(measured):
    session, regulation = measured
    spectra = regulation.spectra
    hz, _, density = signal.spectrogram(
        1e6 * session.volts, 100, np.hanning(100), noverlap=50, axis=0
    )
    density = np.delete(density, 89, axis=2)

    def power(*bands_hz):
        within = np.any([(low <= hz) & (hz <= high) for low, high in bands_hz], axis=0)
        return density[within].mean(axis=0)

    assert spectra.hz.tolist() == list(range(1, 46))
    np.testing.assert_allclose(spectra.at_trained, density[1:46, 3].T, rtol=1e-3)
    np.testing.assert_allclose(spectra.mapped[:, :, 0], power((8, 13)).T, rtol=1e-3)
    for found, band_hz in [
        (spectra.muscle, [(30, 45)]),
        (spectra.below_muscle, [(5, 6), (15, 15)]),
    ]:
        logs = np.log(power(*band_hz))
        np.testing.assert_allclose(found, (logs.mean(axis=0) + logs[3]) / 2, atol=1e-3)
    at_pz = np.log(power((8, 13)) / power((3, 5), (16, 28)))[2]
    np.testing.assert_allclose(spectra.back_alpha, at_pz, atol=1e-3)
    (flanks,) = spectra.flanks
    assert spectra.hz[flanks].tolist() == [2, 3, 4, 5, 6, *range(15, 23)]
    assert spectra.rows[:2].tolist() == [4, 9]
    assert np.flatnonzero(~spectra.is_clean).tolist() == [9, 10]


def test_the_signs_are_ratios_between_regulation_and_its_reference(measured):
    _, regulation = measured
    signs = regulation.signs
    assert regulation.spectra.blink_rows == pytest.approx([19.5, 39.5, 59.5, 219.5, 249.5], abs=0.6)
    in_reference = 60 * 5 / 28.5
    assert signs.blinks_per_min == pytest.approx((0, in_reference))
    assert signs.blinks.value == pytest.approx(-math.log(in_reference + 1))
    for sign in (signs.flanks, signs.muscle):
        assert sign.value == pytest.approx(math.log(4), abs=0.25)
    assert abs(signs.back_alpha.value) < 0.3
    assert signs.trained_band == regulation.evidence.estimate


def test_the_blinks_are_tested_on_the_root_of_their_rate_in_each_bin(measured):
    _, regulation = measured
    bins = regulation.bins
    rows = regulation.spectra.blink_rows
    counts = [
        ((start <= rows) & (rows < stop)).sum()
        for start, stop in zip(bins.starts, bins.stops, strict=True)
    ]
    test = bins.difference(np.sqrt(counts / bins.seconds), bins.seconds, with_slope=True)
    assert regulation.signs.blinks.p == pytest.approx(test.p)


def test_the_front_and_the_back_are_the_electrodes_near_each_end_of_the_cap():
    def ends(*forward_m):
        return _front_and_back(SimpleNamespace(forward_m=lambda: np.array(forward_m)))

    assert ends(0.08, 0.065, 0.055, math.nan, -0.045, -0.055, -0.1) == ([0, 1], [5, 6])
    assert ends(0.03, 0.01, -0.01) == ([], [2])


def test_one_changed_band_is_no_change_of_the_whole_spectrum():
    bands = {"channels": ["Oz"], "alpha_hz": [1, 45], "window_s": 0.5}
    session = regulating(2.0, config={"bands": bands})
    in_feedback = np.repeat(session.columns["valid"], 10)[:, None]
    rng = np.random.default_rng(1)
    beta = signal.sosfilt(
        signal.butter(4, (15, 22), "bandpass", fs=100, output="sos"), rng.normal(size=5000)
    )
    session.volts += 3e-5 * in_feedback * beta[:, None]
    regulation = session.regulations()[0]
    assert len(regulation.spectra.flanks) > 1
    assert abs(regulation.signs.flanks.value) < 0.4


def test_shuffled_trials_have_welchs_standard_error():
    first = np.array([1.0, 2, 4, 8, 9])
    second = np.array([0.0, 1, 1, 2, 3, 7])
    found = compare_shuffled(first, second)
    t = stats.ttest_ind(first, second, equal_var=False).statistic
    assert found.value / found.standard_error == pytest.approx(t)


def visits_of(measured, effects, signs=None, confounds=None):
    """Return visits 2, 3 and so on, whose signs are nothing but those that are given."""
    first = measured[1]
    visits = {}
    for place, effect in enumerate(effects):
        own = (confounds or {}).get(place, ())
        evidence = replace(first.evidence, estimate=estimate(effect), confounds=own)
        found = Signs(**{"clean": (1, 1)} | (signs(place) if signs else {}))
        visits[place + 2] = replace(first, evidence=evidence, signs=found)
    return visits


RISING = [0.1, 0.2, 0.3, 0.4, 0.5]


@pytest.mark.parametrize(
    ("signs", "named"),
    [
        (lambda n: {"muscle": ratio(1.26 ** (n / 4))}, ("muscle",)),
        (lambda n: {"muscle": ratio(1.24 ** (n / 4))}, ()),
        (lambda n: {"clean": (1 - 0.065 * n, 0.9)}, ("missing data",)),
        (lambda n: {"clean": (1 - 0.06 * n, 0.5)}, ()),
        (lambda n: {"trained_band": estimate(0), "flanks": estimate(0.041 * n)}, ("broadband",)),
        (lambda n: {"trained_band": estimate(0), "flanks": estimate(0.039 * n)}, ()),
    ],
)
def test_a_sign_that_grows_over_the_visits_could_explain_learning(measured, signs, named):
    evidence = assess_learning(visits_of(measured, RISING, signs))
    assert (evidence.effect, evidence.confounds) == (pytest.approx(0.1), named)


@pytest.mark.parametrize(
    ("effects", "suspect", "named"),
    [
        ([0, 0.01, 0.02, 0.03, 0.5, 0.6], [4, 5], ("eyes",)),
        ([0, 0.1, 0.2, 0.3, 0.5, 0.6], [4, 5], ()),
        (RISING, [2, 3, 4], ("eyes",)),
        (RISING[:3], [2], ()),
    ],
)
def test_a_trend_that_rests_on_suspect_visits_is_not_learning(measured, effects, suspect, named):
    visits = visits_of(measured, effects, confounds=dict.fromkeys(suspect, ("eyes",)))
    assert assess_learning(visits).confounds == named


@pytest.mark.parametrize(
    ("feature", "spectra", "effect", "named"),
    [
        ({}, [0, 1, 2], 0.2, ()),
        ({}, [0, math.nan, 0], 0.2, ("broadband",)),
        ({"is_ratio_scale": False}, [0, 0, 0], 0.1, ()),
        ({"has_known_gain": False}, [0, 0.075, 0.15], 0.2, ("broadband",)),
        ({"has_known_gain": False}, [0, 0.065, 0.13], 0.2, ()),
    ],
)
def test_the_resting_level_is_a_trend_that_an_unknown_gain_could_explain(
    measured, feature, spectra, effect, named
):
    usual = {"is_against_baseline": False, "is_ratio_scale": True, "has_known_gain": True}
    visits = visits_of(measured, [0, 0, 0])
    visits[2] = replace(visits[2], feature=SimpleNamespace(**usual | feature))
    levels = {n + 2: RestingLevel(0.2 * n, 2.0, spectrum) for n, spectrum in enumerate(spectra)}
    evidence = assess_resting_level(visits, levels)
    assert (evidence.effect, evidence.confounds) == (pytest.approx(effect), named)
    del visits[4]
    assert "at least 3 visits" in assess_resting_level(visits, levels).obstacle
