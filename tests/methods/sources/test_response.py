import mne
import numpy as np
import pytest

import rtsource
from rtsource.io.tables import read_table
from rtsource.methods.sources.inverses import METHODS
from tests.commands import refusal, result
from tests.planted import CAP_32, LEFT_HAND_MM, RIGHT_VISUAL_MM, miss_mm, plant, source_at

TIMES_S = np.arange(-40, 121) / 200
INFO = mne.create_info(list(CAP_32), 200.0, "eeg")


def trial(seed):
    early, late = (np.exp(-0.5 * ((TIMES_S - at_s) / 0.03) ** 2) for at_s in (0.1, 0.4))
    return plant({RIGHT_VISUAL_MM: early, LEFT_HAND_MM: 0.8 * late}, noise=3e-6, seed=seed).T


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("responses")
    with mne.use_log_level("error"):
        epochs = mne.EpochsArray([trial(seed) for seed in range(30)], INFO, tmin=-0.2)
        epochs.save(folder / "a-epo.fif")
        epochs.average().save(folder / "a-ave.fif")
        raw = mne.io.RawArray(np.hstack(list(epochs.get_data())), INFO)
        raw.set_annotations(mne.Annotations(0.2 + np.arange(30) * 161 / 200, 0, "flash"))
        raw.save(folder / "a_raw.fif")
        epochs.rename_channels({name: f"E{n}x" for n, name in enumerate(CAP_32)})
        epochs.save(folder / "unplaced-epo.fif")
    return folder


@pytest.mark.parametrize("method", METHODS)
def test_each_method_finds_each_source_at_its_own_time(folder, method):
    for at_s, truth_mm in [(0.1, RIGHT_VISUAL_MM), (0.4, LEFT_HAND_MM)]:
        found = result("localize", folder / "a-ave.fif", "--at", at_s, "--method", method)
        assert miss_mm(found["peak_mni_mm"], truth_mm) < (26 if method == "loreta" else 20)


@pytest.mark.parametrize("source", [["a-epo.fif"], ["a_raw.fif", "--marker", "flash"]])
def test_epochs_and_markers_give_the_peaks_and_each_regions_course(folder, source, tmp_path):
    window = "--window", -0.2, 0.6
    found = result("localize", folder / source[0], *source[1:], *window, "--out", tmp_path)
    times_s = [peak["peak_time_s"] for peak in found["peaks"]]
    np.testing.assert_allclose(times_s, [0.1, 0.4], atol=0.02)
    table = read_table(tmp_path / "region_courses.tsv")
    latest = table.numbers("precentral_lh").argmax()
    assert table.numbers("time_s")[latest] == pytest.approx(0.4, abs=0.02)


def test_python_gets_a_source_estimate_over_time(folder):
    evoked = mne.read_evokeds(folder / "a-ave.fif", verbose="error")[0]
    estimate = rtsource.localize(evoked)
    np.testing.assert_allclose(estimate.times, evoked.times, atol=1e-6)
    course = estimate.data[source_at(LEFT_HAND_MM)]
    assert np.corrcoef(course, np.exp(-0.5 * ((TIMES_S - 0.4) / 0.03) ** 2))[0, 1] > 0.85
    early = rtsource.region_courses(estimate)["lateraloccipital_rh"].argmax()
    assert estimate.times[early] == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize("at_s", [0.15, 0.28])
def test_a_real_visual_response_is_posterior(data, at_s):
    path, positions = data / "amica" / "eeglab_data.set", *(data / "amica").glob("*.locs")
    found = result("localize", path, "--montage", positions, "--marker", "square", "--at", at_s)
    assert found["peak_mni_mm"][1] < -50


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["a-ave.fif", "--at", 100], "outside the response"),
        (["a_raw.fif", "--marker", "flush"], "Did you mean 'flash'"),
        (["a_raw.fif", "--at", 0.1], "--marker"),
        (["unplaced-epo.fif"], "where the electrodes are"),
        (["a-ave.fif", "--ratio", "90:0"], "--method dsc"),
    ],
)
def test_a_mistake_is_named(folder, arguments, cause):
    assert cause in refusal("localize", folder / arguments[0], *arguments[1:])


def test_other_commands_say_that_epochs_are_no_recording(folder):
    assert "holds epochs data" in refusal("replay", folder / "a-epo.fif")
