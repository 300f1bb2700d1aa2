"""Each kind's planting is judged by the live stage of that kind."""

import numpy as np
import pytest

import rtsource
from rtsource.config.load import load_config
from rtsource.interface.arguments import Reader
from rtsource.pipeline.plan import make_plan
from rtsource.pipeline.planting import planted_signal, planting_for

CAP = [
    "Fp1",
    "Fp2",
    "F7",
    "F3",
    "Fz",
    "F4",
    "F8",
    "T7",
    "C3",
    "Cz",
    "C4",
    "T8",
    "P7",
    "P3",
    "Pz",
    "P4",
    "P8",
    "O1",
    "O2",
]
QUICK = {"stream": {"block_s": 0.1}, "skip": ["sources"]}
ALPHA = {"band_hz": [8, 12]}


@pytest.fixture(scope="module")
def raw():
    return rtsource.simulate_raw(24, channels=CAP, sfreq=125, states=["relaxed"], seed=3)[0]


def planting_in(raw, config, feature, personal=None, **models):
    recording = Reader().one(raw)
    files = {kind: model.file for kind, model in models.items()}
    plan = make_plan("test", recording.channel_map, None, load_config(config), files).checked()
    return planting_for(plan, feature, personal or {}), planted_signal(plan)


def before_and_after(raw, config, feature, ratio=2.0, *, onset_s=0, **models):
    """Return each feature's median without the planted change, and with it."""
    planting, signal = planting_in(raw, config, feature, **models)
    added = planting.prepare(raw.get_data().T, signal)(slice(None), ratio)
    added[raw.times < onset_s] = 0
    planted = raw.copy().apply_function(lambda own: own + added.T, channel_wise=False)
    medians = []
    for each in (raw, planted):
        outputs = rtsource.replay(each, config, **models)
        rows = np.nanmedian(outputs.get_data(tmin=onset_s + 14), axis=1)
        medians.append(dict(zip(outputs.ch_names, rows, strict=True)))
    return medians


@pytest.mark.parametrize(
    ("feature", "ratio", "tables"),
    [
        ("theta_alpha", 2, {}),
        ("own", 0.5, {"bands": {"extra": {"own": {"weights": {"P3": 1, "Cz": -1}, **ALPHA}}}}),
        ("alpha", 2, {"clean": {"reference": "average"}}),
    ],
)
def test_the_ratio_multiplies_a_power(raw, feature, tables, ratio):
    before, after = before_and_after(raw, QUICK | tables, feature, ratio)
    assert after[feature] / before[feature] == pytest.approx(ratio, rel=0.2)


def test_a_ratio_of_one_changes_nothing(raw):
    planting, signal = planting_in(raw, QUICK, "theta / alpha")
    assert not planting.prepare(raw.get_data().T, signal)(slice(None), 1.0).any()


def test_a_formula_is_planted_through_what_raises_it_and_spares_the_rest(raw):
    extra = {"left": {"channels": ["P3"], **ALPHA}, "right": {"channels": ["P4"], **ALPHA}}
    features = {"asymmetry": {"formula": "log(right) - log(left)"}}
    config = QUICK | {"bands": {"extra": extra}, "features": features}
    before, after = before_and_after(raw, config, "asymmetry")
    assert after["left"] == pytest.approx(before["left"], rel=0.02)
    assert after["asymmetry"] - before["asymmetry"] == pytest.approx(np.log(2), abs=0.06)


def test_a_formula_that_only_falls_with_its_input_has_that_input_lowered(raw):
    before, after = before_and_after(raw, QUICK, "1 / alpha")
    assert after["alpha"] / before["alpha"] == pytest.approx(0.5, rel=0.1)


@pytest.mark.parametrize(
    ("table", "least", "most"),
    [
        ({"measure": "amplitude", "channels": ["Cz"]}, 9.99, 10.01),
        ({"measure": "peak", "channels": ["O1", "O2"], "band_hz": [7, 13]}, 0.4, 0.6),
        ({"measure": "coherence", "channels": ["P3", "P4"], **ALPHA}, 0.08, 0.3),
        ({"measure": "imaginary_coherence", "channels": ["P3", "P4"], **ALPHA}, 0.1, 0.5),
    ],
)
def test_each_measure_rises_as_its_words_say(raw, table, least, most):
    before, after = before_and_after(raw, QUICK | {"features": {"own": table}}, "own")
    assert least < after["own"] - before["own"] < most


def test_a_regions_power_is_multiplied(raw):
    config = {"stream": {"block_s": 0.1}, "sources": {"regions": ["precuneus"]}}
    before, after = before_and_after(raw, config, "roi_precuneus")
    assert after["roi_precuneus"] / before["roi_precuneus"] == pytest.approx(2, rel=0.1)


def test_the_connectivity_of_two_regions_rises(raw):
    config = QUICK | {"connectivity": {"pairs": [["cuneus_lh", "precentral_rh"]]}}
    name = "conn_cuneus_lh_precentral_rh"
    before, after = before_and_after(raw, config, name, ratio=4)
    assert after[name] > 1.3 * before[name]


def test_a_finger_prints_prediction_rises():
    run, bold = rtsource.simulate_raw(200, channels=["P3", "Pz", "Cz", "Fz"], sfreq=125)
    model = rtsource.train_efp(run, bold, 2.0, electrodes=["P3"], shifts=20, repeats=1)
    # A change that is there from the start is the print's usual level.
    before, after = before_and_after(run.crop(0, 54), QUICK, "efp", onset_s=30, efp=model)
    assert after["efp_z"] - before["efp_z"] > 0.5


def test_a_state_becomes_more_probable():
    run, _ = rtsource.simulate_raw(70, channels=["Fz", "C3", "C4", "O1", "O2"], sfreq=125)
    model = rtsource.train_amica(run, 2, max_iter=20)
    config = QUICK | {"amica": {"average": "probabilities"}}
    before, after = before_and_after(run.crop(0, 24), config, "amica_2", ratio=4, amica=model)
    assert after["amica_2"] > before["amica_2"] + 0.02


def test_a_band_that_rests_on_a_peak_is_planted_only_once_that_is_fitted(raw):
    config = QUICK | {
        "personal": {"iaf": {"fit": "peak", "block": "baseline", "band_hz": [7, 13]}},
        "bands": {"extra": {"upper": {"band_hz": ["iaf", "iaf + 2"]}}},
        "blocks": [{"kind": "baseline", "duration_s": 30}, {"kind": "feedback", "duration_s": 9}],
    }
    assert planting_in(raw, config, "upper")[0] is None
    assert planting_in(raw, config, "upper", {"iaf": 9.5})[0].band_hz == (9.5, 11.5)
