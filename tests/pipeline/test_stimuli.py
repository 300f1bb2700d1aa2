import numpy as np
import pytest

from rtsource.config.load import load_config
from rtsource.core.errors import ConfigError
from rtsource.core.event_catalogue import (
    CommandGiven,
    Gap,
    SamplesLate,
    SamplesTimely,
    StimulusAimed,
    events_of,
)
from rtsource.features.kinds.stimulus import StimulusKind
from rtsource.pipeline.replay import replay_recording
from rtsource.pipeline.stimuli import Patience
from tests.pipeline.runs import make_runner
from tests.rhythms import LABELS, PEAK, SFREQ, amplitude_uv, mean_vector, rhythm, true_phase_deg
from tests.signals import recording

OFTEN = {**PEAK, "percentile": 0, "refractory_s": 0.1}
MEASURED = {
    "measured": "2027-01-01",
    "delay_s": 0.07,
    "jitter_s": 0.004,
    "longest_s": 0.08,
    "offset_s": 0.025,
    "offset_jitter_s": 0.001,
    "n_trials": 40,
}


def run(microvolts, events=(), chunk=2000, **config):
    """Return the stimuli. Each of the ``events`` is a time and what happens then."""
    runner = make_runner(recording(microvolts, LABELS, SFREQ), **config)
    for time_s, event in [*events, (len(microvolts) / SFREQ, SamplesTimely(""))]:
        stop = round(time_s * SFREQ)
        for start in range(runner.n_received, stop, chunk):
            list(runner.push(microvolts[start : min(start + chunk, stop)]))
        runner.apply(event)
    return events_of(StimulusAimed, runner.take_events())


def moments(stimuli, name=None):
    return np.array([each.aimed_s for each in stimuli if name in (None, each.name)])


def decided_s(stimuli):
    return np.array([each.sample - 1 for each in stimuli]) / SFREQ


@pytest.fixture(scope="module")
def stimuli():
    tables = {
        "peak": PEAK,
        "first_cycle": {**PEAK, "patience_s": 0},
        "flank": {**PEAK, "phase_deg": 90, "ahead_s": 0.06},
        "opposite": {**PEAK, "control": "opposite"},
        "random": {**PEAK, "control": "random"},
        "difference": {"weights": {"O1": -2, "O2": 1}, "band_hz": [8, 12]},
    }
    return run(rhythm(50), stimuli=tables)


@pytest.mark.parametrize(
    ("name", "phase_deg"), [("peak", 0), ("flank", 90), ("opposite", 180), ("difference", 180)]
)
def test_stimuli_hit_their_phase(stimuli, name, phase_deg):
    locking, bias_deg = mean_vector(true_phase_deg(moments(stimuli, name)) - phase_deg)
    assert locking > 0.9
    assert abs(bias_deg) < 10


def test_the_random_control_comes_as_often_and_hits_no_one_phase(stimuli):
    random = [each for each in stimuli if each.name == "random"]
    hit_deg = true_phase_deg(moments(random))
    assert len(random) == pytest.approx(len(moments(stimuli, "peak")), rel=0.15)
    assert mean_vector(hit_deg)[0] < 0.3
    assert mean_vector(hit_deg - [each.phase_deg for each in random])[0] > 0.9


def test_stimuli_come_with_notice_apart_and_only_while_the_rhythm_is_strong(stimuli):
    flank = [each for each in stimuli if each.name == "flank"]
    notice_s = moments(flank) - decided_s(flank)
    assert len(flank) > 30
    assert notice_s.min() >= 0.06
    assert notice_s.max() < 0.08
    assert np.diff(moments(flank)).min() >= 0.5
    assert np.mean(amplitude_uv(moments(flank)[5:]) > 19) > 0.9  # its median is 20


def test_patience_moves_stimuli_to_stronger_cycles(stimuli):
    patient_s = moments(stimuli, "peak")
    first_s = moments(stimuli, "first_cycle")
    assert amplitude_uv(patient_s).mean() > amplitude_uv(first_s).mean() + 1
    assert len(patient_s) >= 2 / 3 * len(first_s)  # each burst has room for three


@pytest.mark.parametrize(
    ("change", "rate_hz", "certainty", "n_passed_over"),
    [
        ({}, 10, 70, 0),
        ({}, 10, 69, 3),
        ({"percentile": 70}, 10, 81, 3),
        ({"patience_s": 0.15}, 10, 69, 1),
        ({"patience_s": 0}, 10, 50, 0),
        ({"percentile": 0}, 10, 0, 0),
        ({"refractory_s": 0.1}, 10, 50, 0),
        ({}, 1, 50, 0),
    ],
)
def test_only_uncertain_cycles_are_passed_over_and_only_while_there_are_some_to_spare(
    change, rate_hz, certainty, n_passed_over
):
    patience = Patience(StimulusKind(**PEAK | change))
    until_a_stimulus = [False] * n_passed_over + [True]
    taken = [patience.takes(certainty, rate_hz) for _ in range(2 * len(until_a_stimulus))]
    assert taken == 2 * until_a_stimulus


def test_neither_the_chunks_nor_the_future_change_a_stimulus():
    config = {"stimuli": {"peak": {**PEAK, "control": "random"}}}
    whole = run(rhythm(12), **config)
    begun = run(rhythm(12)[:1800], chunk=7, **config)
    assert len(begun) > 2
    assert begun == [each for each in whole if each.sample <= 1800]


def test_none_comes_in_a_pause_on_late_samples_across_a_gap_or_in_other_blocks():
    events = [
        (8, CommandGiven("", name="pause", value=None)),
        (10, CommandGiven("", name="resume", value=None)),
        (12, SamplesLate("")),
        (14, SamplesTimely("")),
        (16, Gap("", n_missing=5)),
    ]
    blocks = [{"kind": "feedback", "duration_s": 18}, {"kind": "rest", "duration_s": 2}]
    times_s = decided_s(run(rhythm(25), events, stimuli={"peak": OFTEN}, blocks=blocks))
    counts, _ = np.histogram(times_s, [0, 8, 10, 12, 14, 16, 16.35, 20, 25])
    assert (counts > 0).tolist() == [True, False, True, False, True, False, True, False]


def test_after_a_restart_a_whole_refractory_period_passes():
    table = {**OFTEN, "refractory_s": 4}
    times_s = moments(run(rhythm(16), [(10, Gap("", n_missing=0))], stimuli={"peak": table}))
    assert 14 < times_s[times_s > 10][0] < 14.5


@pytest.mark.parametrize("artifact", ["muscle", "pop", "swinging cable", "flat", "missing"])
def test_none_comes_on_an_artifact(artifact):
    microvolts = rhythm(20)
    during = slice(2400, 2800)
    if artifact == "muscle":
        microvolts[during] += np.random.default_rng(1).normal(scale=80, size=(400, 4))
    elif artifact == "pop":
        microvolts[during, 0] += 600 * np.exp(-(np.arange(400) % 100) / 30)
    elif artifact == "swinging cable":
        microvolts[during] += 500 * np.sin(2 * np.pi * 10 * np.arange(400) / SFREQ)[:, None]
    elif artifact == "flat":
        microvolts[during, 0] = 0
    else:
        microvolts[during, 0] = np.nan
    times_s = decided_s(run(microvolts, stimuli={"peak": OFTEN}))
    counts, _ = np.histogram(times_s, [0, 12, 12.15, 14, 20])
    assert counts[0] > 30
    assert counts[2] == 0
    assert counts[3] > 0


def test_all_flashes_together_come_at_most_three_times_a_second():
    flash = {**PEAK, "percentile": 0, "refractory_s": 0.34, "play": "flash"}
    tables = {"one": flash, "other": {**flash, "phase_deg": 180, "ahead_s": 0.2}}
    times_s = np.sort(moments(run(rhythm(12), stimuli=tables)))
    assert len(times_s) > 12
    assert np.diff(times_s).min() > 1 / 3


def test_a_click_allows_for_the_measured_loop_and_still_hits_its_phase():
    tables = {"heard": {**PEAK, "play": "click"}, "plain": PEAK}
    stimuli = run(rhythm(25), stimuli=tables, loop={"click": MEASURED})
    heard = [each for each in stimuli if each.name == "heard"]
    assert {(each.name, each.delay_s) for each in stimuli} == {("heard", 0.025), ("plain", 0.0)}
    assert (moments(heard) - decided_s(heard)).min() >= MEASURED["longest_s"]
    assert abs(mean_vector(true_phase_deg(moments(heard)))[1]) < 15


def test_a_band_may_rest_on_a_personal_peak():
    config = load_config(
        {
            "personal": {"peak": {"fit": "peak", "block": "first", "band_hz": [7, 13]}},
            "stimuli": {"peak": {**PEAK, "band_hz": ["peak - 2", "peak + 2"]}},
            "blocks": [
                {"kind": "calibration", "name": "first", "duration_s": 20},
                {"kind": "feedback", "duration_s": 20},
            ],
        }
    )
    replay = replay_recording(recording(rhythm(40), LABELS, SFREQ), config, {}, only_for=())
    list(replay.updates())
    times_s = moments(events_of(StimulusAimed, replay.take_events()))
    assert times_s.min() > 20
    assert mean_vector(true_phase_deg(times_s))[0] > 0.9


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"refractory_s": 0.01}, r"stimuli.peak.refractory_s: .*0.1"),
        ({"refractory_s": 0.2, "play": "flash"}, "can set off a seizure"),
        ({"channels": ["O9"]}, "stimuli.peak.channels: there is no electrode 'O9'"),
        ({"channels": None}, "name its channels"),
        ({"band_hz": [90, 110]}, "not below half the sampling rate"),
        ({"band_hz": [10, 10.01]}, "at least 0.25 Hz wide"),
        ({"blocks": ["feedbak"]}, "no block 'feedbak'. Did you mean 'feedback'"),
    ],
)
def test_a_mistake_is_named(change, message):
    with pytest.raises(ConfigError, match=message):
        run(rhythm(1), stimuli={"peak": PEAK | change})


def test_a_table_without_a_name_is_refused():
    with pytest.raises(ConfigError, match="each stimulus needs a name"):
        load_config({"stimuli": PEAK})


def test_flashes_and_an_unmeasured_loop_are_warned_of():
    source = recording(rhythm(1), LABELS, SFREQ)

    def warnings(**config):
        plan = make_runner(source, **config).plan
        return " ".join(each.text for each in plan.problems if each.severity == "warning")

    flash = warnings(stimuli={"peak": {**PEAK, "play": "flash"}}, loop={"click": MEASURED})
    assert "epilepsy" in flash
    assert "measure-loop" in flash
    assert warnings(stimuli={"peak": {**PEAK, "play": "click"}}, loop={"click": MEASURED}) == ""
