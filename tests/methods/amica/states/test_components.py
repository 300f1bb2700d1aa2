import warnings

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Signal
from rtsource.head.conductor import depth_mm
from rtsource.head.cortex import deep_structures, template_cortex
from rtsource.head.model import make_conductor
from rtsource.io.recording import Recording
from rtsource.methods.amica.exchange.mne_ica import to_mne_ica
from rtsource.methods.amica.file import to_model_file
from rtsource.methods.amica.maths.model import MICROVOLTS
from rtsource.methods.amica.states import iclabel
from rtsource.methods.amica.states.activity import ProbabilityCourse, StateActivity
from rtsource.methods.amica.states.analyse import analyse_states
from rtsource.methods.amica.states.components import ComponentFinder, spread_draws
from rtsource.methods.amica.states.dipoles import DipoleFitter, name_regions
from rtsource.methods.amica.states.members import Member
from rtsource.store.opening import read_recording
from tests.methods.amica.synthetic import random_model
from tests.planted import CAP_32


@pytest.fixture(scope="module")
def fitter():
    return DipoleFitter(make_conductor(CAP_32))


def dipole_maps(count, rng):
    places = rng.choice(template_cortex().positions_mm, count)
    lead_field = make_conductor(CAP_32).lead_field(places)
    return places, np.einsum("csx,sx->cs", lead_field, rng.normal(size=(count, 3)))


def model_of(channels, sfreq):
    steps = Preprocessing(channels=channels, highpass_hz=None)
    return to_model_file(random_model(len(channels), 2), steps, sfreq, "simulated")


def test_dipoles_anywhere_in_the_cortex_are_recovered_under_any_reference(fitter):
    truth, maps = dipole_maps(100, np.random.default_rng(0))
    places, residuals = fitter.fit(maps - maps[3])
    assert np.linalg.norm(places - truth, axis=1).max() < 0.5
    assert residuals.max() < 1e-4


def test_a_noisy_map_is_fitted_as_well_as_by_a_simplex_that_starts_at_the_truth(fitter):
    rng, conductor = np.random.default_rng(1), make_conductor(CAP_32)
    truth, maps = dipole_maps(5, rng)
    maps += 0.15 * maps.std(axis=0) * rng.normal(size=maps.shape)

    def residual(place, values):
        design = np.column_stack([conductor.lead_field(place)[:, 0], np.ones(len(values))])
        return np.linalg.lstsq(design, values)[1][0] / (len(values) * values.var())

    best = [
        minimize(residual, *pair, "Nelder-Mead").fun for pair in zip(truth, maps.T, strict=True)
    ]
    assert fitter.fit(maps)[1] == pytest.approx(best, rel=0.01)


def test_one_electrode_noise_and_nothing_are_no_sources_in_the_brain(fitter):
    noise = np.random.default_rng(0).normal(size=len(CAP_32))
    maps = np.column_stack([np.equal(CAP_32, "C3"), noise, 0 * noise])
    places, residuals = fitter.fit(maps)
    assert depth_mm(places[0]) < 0
    assert (residuals[1:] > 0.4).all()


def test_places_are_named_by_the_nearest_region_unless_none_is_near():
    places = np.array([deep_structures()["putamen_rh"], (-5, -88, 4), (0, -65, -45)])
    assert name_regions(places) == ("putamen_rh", "pericalcarine_lh", "outside_the_atlas")


def test_iclabels_inputs_are_those_that_mne_icalabel_computes(data):
    from mne_icalabel.iclabel import get_iclabel_features

    recording = read_recording(data / "eegmmidb" / "S001R02.edf", stop_s=60)
    channels = recording.signal.channels[::11]
    ica = to_mne_ica(model_of(channels, 160.0), 1)
    volts = recording.volts(channels)
    raw = mne.io.RawArray((volts - volts.mean(axis=0)).T, ica.info, verbose="error")
    filters = ica.unmixing_matrix_ @ ica.pca_components_
    scales = np.sqrt(np.square(np.linalg.inv(filters)).mean(axis=0))
    ica.unmixing_matrix_ *= scales[:, None]  # as EEGLAB would have
    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        expected = get_iclabel_features(raw, ica)

    windows = (MICROVOLTS * raw.get_data().T @ filters.T).reshape(20, 480, -1)
    electrodes = np.array([channel["loc"][:3] for channel in ica.info["chs"]])
    found = iclabel.make_features(np.linalg.inv(filters), electrodes, windows, 160)
    # Its windows overlap and these do not, so only the images agree exactly.
    for ours, theirs, tolerance in zip(found, expected, (1e-5, 0.03, 0.03), strict=True):
        assert ours.shape == theirs.shape
        assert np.abs(ours - theirs).mean() < tolerance
    assert np.abs(iclabel.classify(found) - iclabel.classify(expected)).max() < 0.15


def test_spectra_come_from_where_the_model_is_active(monkeypatch):
    times_s = np.arange(4000) / 100
    wave = np.sin(2 * np.pi * np.where(times_s < 20, 10, 25) * times_s)
    rng = np.random.default_rng(0)
    volts = 1e-5 * np.outer(wave, rng.normal(size=32)) + 1e-8 * rng.normal(size=(4000, 32))
    member = Member(
        "ann", model_of(CAP_32, 100.0), [Recording.from_volts(Signal(100.0, CAP_32), volts)]
    )
    halves = ProbabilityCourse(
        np.array([0, 20, 40.0]), np.array([[0, 0, 0], [20, 0, 20], [20, 20, 40.0]]), []
    )
    monkeypatch.setattr(iclabel, "classify", lambda features: features[1][0, :, 0])
    finder = ComponentFinder(member)
    for model, hz in enumerate((10, 25)):
        spectra = finder.find(model, StateActivity([halves]), classify=True).classes
        assert np.median(spectra.argmax(axis=0)) + 1 == hz


@given(st.lists(st.integers(0, 50), min_size=1, max_size=30).filter(any))
def test_draws_follow_the_weights_to_within_one(weights):
    weights = np.array(weights, float)
    counts = np.bincount(spread_draws(weights, 100), minlength=len(weights))
    assert np.abs(counts - 100 * weights / weights.sum()).max() <= 1
    assert not counts[weights == 0].any()


def test_a_headband_still_gets_clusters_and_a_page_that_says_why_it_has_no_dipoles():
    from rtsource.methods.amica.states.report.page import states_report

    channels, rng = ("TP9", "AF7", "AF8", "TP10"), np.random.default_rng(0)
    signal = Signal(100.0, channels)
    runs = [Recording.from_volts(signal, 1e-5 * rng.normal(size=(900, 4))) for _ in range(2)]
    findings = analyse_states([Member("ann", model_of(channels, 100.0), runs, ("a", "b"))])
    assert findings.clusters
    assert not findings.densities
    assert "at least 16 electrodes" in states_report(findings).html()
