from dataclasses import replace

from rtsource.methods.amica.exchange.transfer import import_amica
from rtsource.reporting import model_report


def test_a_report_shows_the_timeline_each_models_maps_and_the_fit(trained):
    html = model_report(trained).html()
    assert html.count("<img") == 4
    assert "amica_1 (" in html
    assert "simulated" not in html


def test_a_report_warns_of_simulation_and_keeps_names_as_text(trained):
    details = trained.manifest.details | {
        "names": ["<b>rest", ""],
        "recordings": [{"name": r"$\bad{$", "duration_s": 80}],
    }
    manifest = trained.manifest.model_copy(update={"provenance": "simulated", "details": details})
    html = model_report(replace(trained, manifest=manifest)).html()
    assert "trained on simulated EEG" in html
    assert "&lt;b&gt;rest" in html


def test_an_imported_model_has_a_report(reference):
    assert "−3.29135" in model_report(import_amica(reference[1], reference[0])).html()
