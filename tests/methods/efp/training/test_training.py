import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsource.core.errors import ConfigError, DataError, ModelError
from rtsource.core.events import Marker
from rtsource.core.signal import Signal
from rtsource.io.model_file import read_model
from rtsource.io.recording import Recording
from rtsource.io.tables import write_table
from rtsource.methods.efp.branch import plan_efp
from rtsource.methods.efp.file import caveat, from_model_file
from rtsource.methods.efp.maths.validation import Validation
from rtsource.methods.efp.training.frozen import cap_of, predict_efp
from rtsource.methods.efp.training.inputs import read_scans
from rtsource.methods.efp.training.runs import time_scan
from rtsource.methods.efp.training.scans import Scan
from rtsource.methods.efp.training.settings import EfpTraining
from rtsource.methods.efp.training.train import train_efp
from rtsource.reporting import model_report
from rtsource.store.exporting import export_recording
from tests.commands import result, succeed
from tests.methods.efp.eyes import eyes_experiment
from tests.methods.efp.planted import ALPHA, BETA, LAW, THETA, TR_S, make_scan, peak, train


def test_it_finds_the_electrode_the_signs_and_the_lags(model):
    scores, found = model.manifest.scores, from_model_file(model)
    assert found.electrodes == ("P3",)
    assert scores["r"] > 0.8 > scores["baselines"]["fixed_response"]["r"] > scores["chance_r"]
    assert scores["p"] == 1 / 40
    assert model.arrays["electrode_passes"].tolist() == [False, False, True, False]
    for hz, (*_, lag_s, sign) in zip((6, 10), LAW, strict=True):
        delay_s, weight = peak(found, hz)
        assert (delay_s, np.sign(weight)) == (pytest.approx(lag_s, abs=0.75), sign)


@pytest.mark.parametrize("name", ["planted", "null"])
def test_on_real_eeg_it_finds_what_was_planted_and_nothing_else(data, name):
    scans = read_scans(data / "bold" / "planted" / f"{name}.tsv", tr_s=2).scans
    settings = EfpTraining(tr_s=2, electrodes=("p3", "P5", "CP3"), validation=Validation(shifts=39))
    model = train_efp(scans[: 12 if name == "planted" else 4], settings)
    scores = model.manifest.scores
    if name == "null":
        assert "no better than chance" in caveat(model.manifest)
        assert not model.arrays["electrode_passes"].any()
        return
    assert scores["electrode"] == "P3"
    assert scores["r"] > 0.5 > max(baseline["r"] for baseline in scores["baselines"].values())
    for hz, lag_s, sign in ((6, 4, 1), (11, 6, -1), (22, 8.5, 1)):
        delay_s, weight = peak(from_model_file(model), hz)
        assert (delay_s, np.sign(weight)) == (pytest.approx(lag_s, abs=0.75), sign)


def test_closing_the_eyes_gives_the_visual_cortex_negative_alpha_and_the_amygdala_another_print():
    visual, amygdala = (from_model_file(train([scan])) for scan in eyes_experiment(0, 360))
    assert visual.electrodes[0] in ("Oz", "O1", "O2")
    assert peak(visual, 10)[1] < -0.6 * np.abs(visual.weights[0]).max()
    assert amygdala.electrodes[0] == "P3"
    assert peak(amygdala, 6)[1] > 0


def test_two_electrodes_are_used_when_each_knows_something():
    law = (("C3", BETA, 5.0, 1.0), ("Oz", ALPHA, 5.0, -1.0))
    model = train([make_scan(duration_s=500, law=law)])
    assert sorted(model.manifest.scores["electrodes"]) == ["C3", "Oz"]
    other = make_scan(seed=1, duration_s=100, law=law, noise=0)
    assert np.corrcoef(predict_efp(other.eeg, model)[1][7::8][7:49], other.bold[8:])[0, 1] > 0.8


def test_the_papers_options_reach_about_the_same_score(scan, model):
    paper = {"paper_nesting": True, "upsample": True, "shifts": 20}
    scores = train([scan], validation=paper, electrodes=("P3",)).manifest.scores
    assert scores["r"] == pytest.approx(model.manifest.scores["r"], abs=0.05)
    assert scores["volumes"] == model.manifest.scores["volumes"]


def test_the_lasso_is_scored_on_the_same_splits(scan):
    scores = train([scan], validation={"lasso": True}, electrodes=("P3",)).manifest.scores
    assert 0.6 < scores["baselines"]["lasso"]["r"] < scores["r"]


@pytest.fixture(scope="module")
def group():
    scans = [make_scan(seed, 200, subject=f"<{seed}>") for seed in (1, 2, 3)]
    return train([*scans, make_scan(4, 200, law=(), subject="unlike")])


def test_a_group_model_is_scored_on_people_it_has_not_seen(group):
    *alike, unlike = group.manifest.scores["r_by_subject"].values()
    assert min(alike) > 0.7
    assert abs(unlike) < 0.3
    mean_print, common = group.arrays["mean_personal_print"], group.arrays["weights"][0]
    assert np.corrcoef(mean_print.ravel(), common.ravel())[0, 1] > 0.8
    html = model_report(group).html()
    assert "&lt;1&gt;" in html
    assert "own print at P3" in html


def test_adapting_keeps_what_the_group_knows_and_adds_what_is_the_persons_own(group):
    person = make_scan(10, 240, law=(*LAW, ("P3", BETA, 5.0, 2.0)))
    adapted = train([person], adapt=group)
    scores = adapted.manifest.scores
    assert scores["r"] > scores["baselines"]["unadapted"]["r"] + 0.1
    assert from_model_file(adapted).bands == from_model_file(group).bands
    assert peak(from_model_file(adapted), 22)[1] > 2 * abs(peak(from_model_file(group), 22)[1])


def test_adapting_to_a_short_noisy_run_beats_training_on_it_alone(group):
    person = [make_scan(9, 190, noise=1.5)]
    assert train(person, adapt=group).manifest.scores["r"] > train(person).manifest.scores["r"]


def test_a_dead_electrode_is_never_chosen():
    scan = make_scan(duration_s=200, law=(("C3", THETA, 4.0, 1.0),))
    eeg = Recording.from_volts(scan.eeg.signal, scan.eeg.volts() * [1, 1, 0, 1])
    details = train([replace(scan, eeg=eeg)]).manifest.details
    assert "P3" not in details["candidates"]
    assert any("P3 cannot be chosen" in note for note in details["notes"])


def test_a_model_is_simulated_if_its_bold_is(scan):
    model = train([replace(scan, simulated=True)], electrodes=("P3",))
    assert model.manifest.provenance == "simulated"
    assert "trained on simulated data" in model_report(model).html()


def with_triggers(scan, times_s, **recording):
    markers = [Marker(at, "Response/R128") for at in times_s]
    eeg = Recording.from_volts(scan.eeg.signal, scan.eeg.volts(), markers=markers, **recording)
    return replace(scan, eeg=eeg)


def timed(scan, **settings):
    notes = []
    return time_scan(scan, EfpTraining(tr_s=TR_S, **settings), notes.append), notes


@pytest.mark.parametrize(("n_given", "first_s"), [(100, 17.0), (97, 17.0)])
def test_first_volumes_are_dropped_once_whether_or_not_they_are_still_there(scan, n_given, first_s):
    scan = replace(with_triggers(scan, 11 + TR_S * np.arange(100)), bold=scan.bold[:n_given])
    result, notes = timed(scan, drop=3)
    assert (result.times_s[0], len(result.times_s)) == (first_s, 97)
    assert bool(notes) == (n_given == 97)
    assert result.cleaning_triggers_s is None


@pytest.mark.parametrize("drop", [0, 1])
def test_one_trigger_too_many_is_placed_only_where_the_user_says(scan, drop):
    scan = replace(with_triggers(scan, 11 + TR_S * np.arange(101)), bold=scan.bold[:100])
    with pytest.raises(DataError, match=r"extra_triggers=end.*extra_triggers=start"):
        timed(scan, drop=drop)
    assert timed(scan, drop=drop, extra_triggers="end")[0].times_s[-1] == 209
    assert timed(scan, drop=drop, extra_triggers="start")[0].times_s[0] == 13


@given(st.sampled_from([1, 12, 37]), st.sets(st.integers(1, 98), max_size=2))
def test_slice_triggers_and_missed_ones_give_each_volumes_time(scan, n_slices, missed):
    times_s = 11 + TR_S * np.arange(100)[:, None] + 1.9 * np.arange(n_slices) / n_slices
    kept = np.delete(times_s.ravel(), [volume * n_slices for volume in missed])
    result, _ = timed(
        replace(with_triggers(scan, np.round(kept * 128) / 128), bold=scan.bold[:100])
    )
    np.testing.assert_allclose(result.times_s, times_s[:, 0], atol=0.01)


def test_motion_and_spikes_are_censored_and_cost_little(scan):
    spikes, moved = np.arange(20, 200, 25), np.arange(200) == 61
    bold = scan.bold + 12 * np.isin(np.arange(200), spikes) + 2 * moved
    spoilt = replace(scan, bold=bold, displacement_mm=0.1 + moved)
    assert set(range(200)) - set(timed(spoilt)[0].volumes) == {*spikes, 61, 62}
    clean, censored = (train([s], electrodes=("P3",)).manifest.scores["r"] for s in (scan, spoilt))
    assert censored > clean - 0.05


def test_a_print_of_the_whole_brains_signal_is_not_specific(scan):
    noise = np.random.default_rng(0).normal(size=(2, 200))
    own = train([replace(scan, global_signal=noise[0])], electrodes=("P3",)).manifest
    assert own.scores["specific_r"] == pytest.approx(own.scores["r"], abs=0.05)
    assert own.scores["baselines"]["alpha"]["p"] < 0.05
    shared = replace(scan, bold=scan.bold + noise[1], global_signal=scan.bold)
    manifest = train([shared], electrodes=("P3",)).manifest
    assert abs(manifest.scores["specific_r"]) < 0.15 < 0.5 < manifest.scores["r"]
    assert "whole brain" in caveat(manifest)


def test_a_frozen_model_is_scored_on_new_runs_and_its_table_gives_it_back(scan, tmp_path):
    model, new = tmp_path / "efp.npz", make_scan(seed=5)
    train([replace(scan, simulated=True)]).save(model)
    export_recording(new.eeg, tmp_path / "new.fif")
    for name, bold in (("own", new.bold), ("other", make_scan(seed=6).bold)):
        write_table(tmp_path / f"{name}.csv", ["bold"], bold[:, None])
        write_table(tmp_path / "runs.tsv", ["eeg", "bold"], [("new.fif", f"{name}.csv")])
        found = result("efp", "score", model, tmp_path / "runs.tsv", "--tr", 2)
        assert (found["r"] > 0.6, found["p"] < 0.05) == (name == "own",) * 2
    succeed("efp", "export", model, "--out", tmp_path / "print.csv")
    back = result("import", "efp", tmp_path / "print.csv", "--out", tmp_path / "back.npz")
    assert "simulated" in back["caveat"]
    first, second = (predict_efp(new.eeg, read_model(m))[1] for m in (model, back["model"]))
    np.testing.assert_allclose(second, first, atol=1e-3)


def test_a_print_runs_on_a_smaller_cap_and_is_told_the_cost(data):
    scans = read_scans(data / "bold" / "planted" / "planted.tsv", tr_s=2).scans
    model = train(scans[:4], electrodes=("P3",))
    eeg = scans[5].eeg.crop(0, 70)

    def on_cap(*names):
        return Recording.from_volts(Signal(eeg.sfreq, names), eeg.volts(names))

    whole = predict_efp(eeg, model)[1]
    small = on_cap("Fz", "C3", "Cz", "C4", "P3", "Pz", "P4", "Oz")
    without_p3 = on_cap(*(name for name in eeg.signal.channels[::2] if name != "P3"))

    def agreement(cap, model):
        pair = np.array([whole, predict_efp(cap, model)[1]])
        return np.corrcoef(pair[:, np.isfinite(pair).all(axis=0)])[0, 1]

    for cap in (small, without_p3):
        branch = plan_efp(cap_of(cap), model)
        said = branch.caveat or branch.about["notes"][0]
        promised = int(re.search(r"about (\d+)% of its r", said)[1]) / 100
        assert promised == pytest.approx(agreement(cap, model), abs=0.15)
    details = model.manifest.details | {"estimates_missing_channels": False}
    plain = replace(model, manifest=model.manifest.model_copy(update={"details": details}))
    assert agreement(small, model) > agreement(small, plain)
    with pytest.raises(ModelError, match="or at least P3"):
        plan_efp(cap_of(on_cap("AF7", "AF8", "T7", "T8")), model)


def test_an_onset_places_the_volumes_and_spare_eeg_is_mentioned(scan):
    result, notes = timed(replace(scan, bold=scan.bold[:100], onset_s=30.5), start_s=40, stop_s=200)
    assert (result.volumes[0], result.times_s[0], result.times_s[-1]) == (5, 0.5, 158.5)
    assert "last 169.5 s of EEG are not used" in notes[0]


def edited(bold, where, value):
    bold = bold.copy()
    bold[where] = value
    return bold


EVERY_TR = TR_S * np.arange(200)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda s: replace(s, bold=s.bold[:150]), "lasts 400 s.* 150 volumes.* 0 to 300 s"),
        (lambda s: replace(s, onset_s=10.0), "lasts 400 s.* from 10 to 410 s"),
        (lambda s: with_triggers(s, EVERY_TR[:190]), "190 volume triggers.* 200 volumes"),
        (lambda s: with_triggers(s, 0.9 * EVERY_TR), "1.8 s apart, and the TR is 2 s"),
        (lambda s: with_triggers(s, np.delete(EVERY_TR, [50, 51, 52])), "from 100.0 s on"),
        (lambda s: with_triggers(s, [], breaks=[1280]), "gap at 10.0 s.* leaves 5 volumes"),
        (lambda s: replace(s, bold=np.full(200, 7.0)), "all 200 volumes are 7"),
        (lambda s: replace(s, bold=edited(s.bold, [4, 8], np.nan)), r"2 of its 200 .*5, 9"),
        (
            lambda s: replace(s, bold=edited(s.bold, slice(20, 35), 0)),
            "for 15 volumes from number 21",
        ),
        (lambda s: replace(s, confounds=np.ones((199, 2))), "200 volumes.* 199 rows"),
        (lambda s: replace(s, confounds=s.bold[:, None]), "not among the confounds"),
        (lambda s: Scan(s.eeg.crop(0, 100), s.bold[:50]), r"too little data: 50 volumes \(100 s\)"),
        (
            lambda s: Scan(Recording.from_volts(s.eeg.signal, 0 * s.eeg.volts()), s.bold),
            "Only 0 volumes",
        ),
    ],
)
def test_runs_that_cannot_be_right_are_refused_with_the_numbers(scan, change, words):
    with pytest.raises(DataError, match=words):
        train([change(scan)])


@pytest.mark.parametrize(("triggers", "used"), [(EVERY_TR, range(51, 200)), ([], range(51))])
def test_a_gap_costs_only_the_volumes_on_one_side_of_it(scan, triggers, used, caplog):
    broken = with_triggers(scan, triggers, breaks=[101 * 128])
    timed = time_scan(broken, EfpTraining(tr_s=TR_S), lambda _: None)
    assert timed.volumes.tolist() == list(used)
    assert timed.times_s + timed.span_s[0] == pytest.approx(TR_S * timed.volumes)
    assert not timed.eeg(lambda _: None).breaks
    assert f"Only {len(used)} of its 200 volumes" in caplog.text


def test_a_run_that_is_listed_twice_is_refused(scan):
    with pytest.raises(DataError, match="listed twice"):
        train([scan, scan])


def test_an_unknown_electrode_or_trigger_is_refused(scan):
    with pytest.raises(ConfigError, match=r"no channel 'P9'.* Fp1, C3"):
        train([scan], electrodes=("P9",))
    with pytest.raises(DataError, match=r"0 markers 'V1'.* Response/R128"):
        train([with_triggers(scan, EVERY_TR)], trigger="V1")
