"""When the true law is a simple one, the saved print is that simple model."""

from dataclasses import replace

import numpy as np
import pytest

from rtsource.methods.efp.coefficients import EfpImport, export_efp, import_efp
from rtsource.methods.efp.file import from_model_file
from rtsource.methods.efp.training.frozen import predict_efp
from rtsource.reporting import model_report
from tests.methods.efp.planted import ALPHA, THETA, canonical_bold, make_scan, train

LAWS = {
    "theta_alpha": lambda amplitude: np.log(amplitude(THETA) / amplitude(ALPHA)),
    "alpha": lambda amplitude: -np.sqrt(amplitude(ALPHA)),
}


def scan_of(law, seed, duration_s=300, noise=0.5, **more):
    scan = make_scan(seed, duration_s, law=(), noise=noise, **more)
    bold = canonical_bold(scan.eeg.volts(["P3"])[:, 0], scan.eeg.sfreq, LAWS[law], len(scan.bold))
    return replace(scan, bold=scan.bold + bold / bold.std())


@pytest.mark.parametrize("law", LAWS)
def test_a_simple_law_wins_outright_and_runs_live_and_from_its_table(law, tmp_path):
    model = train([scan_of(law, seed=0)])
    scores = model.manifest.scores
    assert scores["r"] == pytest.approx(scores["baselines"][law]["r"], abs=0.02)
    assert from_model_file(model).is_logarithmic == (law == "theta_alpha")
    assert from_model_file(model).delays_s[-1] > 30
    assert "canonical response." in model_report(model).html()

    new = scan_of(law, seed=1, duration_s=100, noise=0)
    times_s, values = predict_efp(new.eeg, model)
    assert np.isfinite(values[times_s > 13]).all()
    assert np.corrcoef(values[7::8][7:49], new.bold[8:])[0, 1] > 0.85

    export_efp(model, tmp_path / "print.tsv")
    back = import_efp(tmp_path / "print.tsv", EfpImport())
    np.testing.assert_allclose(predict_efp(new.eeg, back)[1], values, atol=1e-3)


def test_a_groups_simple_model_is_adapted_from_where_it_stands():
    group = train([scan_of("theta_alpha", seed, 200, subject=str(seed)) for seed in (1, 2)])
    assert from_model_file(group).is_logarithmic
    assert "own print at P3" in model_report(group).html()
    adapted = train([scan_of("theta_alpha", 3, 200)], adapt=group)
    scores = adapted.manifest.scores
    rivals = scores["baselines"]
    assert rivals["unadapted"]["r"] == pytest.approx(rivals["theta_alpha"]["r"], abs=0.05)
    new = scan_of("theta_alpha", seed=4, duration_s=100, noise=0)
    assert np.corrcoef(predict_efp(new.eeg, adapted)[1][7::8][7:49], new.bold[8:])[0, 1] > 0.85
