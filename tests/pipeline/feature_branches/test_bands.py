import numpy as np
import pytest

from rtsource.config.schema import Config
from rtsource.core.errors import ConfigError
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Signal
from rtsource.io.recording import Recording
from rtsource.pipeline.branch import Cap
from rtsource.pipeline.feature_branches.default_electrodes import default_electrodes
from rtsource.pipeline.feature_branches.planning import plan_tables
from rtsource.pipeline.offline import preprocess
from tests.pipeline.runs import make_runner, outputs
from tests.signals import base, recording
from tests.stages import run_stage


def cap(names, sfreq=250.0, others=(), **cleaning):
    channels = tuple(names.split())
    cleaning = Preprocessing(channels=channels, **cleaning)
    return Cap("the cap", Signal(sfreq, channels), others, None, cleaning)


def plan_theta_alpha(cap, **bands):
    (branch,), mistakes = plan_tables(cap, Config(bands=bands), [])
    assert not mistakes
    return branch


def last_features(branch, signal, eeg):
    signal, samples = preprocess(Recording.from_volts(signal, eeg), branch.preprocessing)
    return run_stage(branch.make_stage(signal), samples)[-1]


@pytest.mark.parametrize(
    ("names", "chosen", "note"),
    [
        ("Fz O2 O1 Oz", {"Oz", "O1", "O2"}, None),
        ("Fp1 Fp2 C3 C4 P7 P8 O1 O2", {"O1", "O2"}, "only O1 and O2"),
        ("TP9 AF7 AF8 TP10", {"TP9", "TP10"}, "the nearest"),
        ("Ch1 Ch2", {"Ch1", "Ch2"}, "no channel has a known position"),
        ("Fpz", {"Fpz"}, "the nearest"),
    ],
)
def test_the_default_electrodes_suit_the_cap_and_any_fallback_is_said(names, chosen, note):
    branch = plan_theta_alpha(cap(names))
    assert set(branch.needs) == chosen
    said = default_electrodes(cap(names)).note
    assert note in said if note else not said


def test_the_plan_says_when_other_electrodes_stand_in_unless_they_were_chosen():
    def notes(**bands):
        plan = make_runner(recording(base(1, 250, 2), ("C3", "C4")), bands=bands).plan
        return [problem.text for problem in plan.problems if "Theta/alpha" in problem.text]

    assert len(notes()) == 1
    assert notes(channels=["C3"]) == []


def test_electrodes_are_found_in_any_spelling():
    branch = plan_theta_alpha(cap("T7 Oz Ch1"), channels=("t3", "OZ", "ch1"))
    assert branch.needs == ("T7", "Oz", "Ch1")


def test_every_absent_electrode_and_impossible_band_is_listed():
    settings = {
        "channels": ("Oz", "POz"),
        "extra": {"emg": {"band_hz": (40, 130), "channels": ("T7",)}},
    }
    with pytest.raises(ConfigError, match=r"(?s)(?=.*'POz')(?=.*'T7')(?=.*130 Hz)"):
        make_runner(recording(base(1)), bands=settings)


def test_the_average_reference_is_over_the_whole_cap():
    average = cap("Fz Cz Pz Oz", reference="average")
    eeg = np.outer(20e-6 * np.sin(2 * np.pi * 10 * np.arange(1500) / 250), [1, 1, 1, 2])
    branch = plan_theta_alpha(average)
    assert last_features(branch, average.eeg, eeg)[1] == pytest.approx(200 * 0.75**2, rel=0.02)


def test_a_cfir_band_runs_at_ten_kilohertz():
    settings = {"extra": {"quick": {"band_hz": (8, 12), "filter": "cfir"}}}
    eeg = base(4, 10_000, 1)
    table, _ = outputs(recording(eeg, ("Oz",), 10_000), bands=settings)
    assert table["quick"][-1] == pytest.approx(200, 0.3)
