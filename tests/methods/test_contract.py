"""What holds for every method, and for one that another package adds."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from rtsource.config.load import load_config
from rtsource.core.errors import ConfigError
from rtsource.io.formats.mne_raw import to_raw
from rtsource.methods.registry import BUILT_IN, method_of_feature
from rtsource.pipeline.plan import read_models
from rtsource.store.opening import read_recording
from tests.commands import result
from tests.pipeline.runs import make_runner
from tests.plugins import PLUGINS, register_examples
from tests.session.rig import wait_for
from tests.signals import base, recording
from tests.stage_contract import StageContract

KEPT = Path(__file__).parent


def test_a_methods_pattern_matches_all_its_features_and_no_others(data, real_models):
    config = {"sparse": {}, "connectivity": {"pairs": [["cuneus_lh", "cuneus_rh"]]}}
    cap = read_recording(data / "eegmmidb" / "S001R01.edf")
    layout = make_runner(cap, read_models(real_models), **config).layout
    owners = {f.branch: getattr(method_of_feature(f.name), "name", None) for f in layout.features}
    assert len({(f.branch, method_of_feature(f.name)) for f in layout.features}) == len(owners)
    imaging = dict.fromkeys(["sources", "sparse", "connectivity"], "sources")
    assert owners == {"bands": None, "efp": "efp", "amica": "amica"} | imaging


@pytest.mark.parametrize("feature", ["efp", "amica_2", "emotion_valence"])
def test_feedback_that_lacks_its_model_names_the_option(feature):
    with pytest.raises(ConfigError, match=f"needs '{feature}' .*`{feature.split('_')[0]}=`"):
        make_runner(recording(base(1)), feedback={"feature": feature})


@pytest.mark.parametrize("method", [m for m in BUILT_IN if m.model], ids=lambda method: method.name)
def test_the_report_and_inspect_show_a_models_caveat(method, tmp_path):
    path = min((KEPT / method.name / "formats").glob("*.npz"))
    (model,) = read_models({method.model.kind: path}).values()
    manifest = model.manifest.model_copy(update={"provenance": "simulated"})
    type(model)(manifest, model.arrays).save(tmp_path / "m.npz")
    result("report", tmp_path / "m.npz", "--out", tmp_path / "m.html")
    assert "simulated" in (caveat := result("inspect", tmp_path / "m.npz")["caveat"])
    assert caveat.split(":")[0][:30] in (tmp_path / "m.html").read_text(encoding="utf-8")


def test_a_stored_config_opens_without_a_package_whose_table_it_lacks():
    stored = load_config("alpha").model_dump(mode="json")
    assert load_config(stored | {"own_alpha": None}) == load_config("alpha")
    with pytest.raises(ConfigError, match="own_alpha: unknown key"):
        load_config(stored | {"own_alpha": {}})


class TestTheExampleMethodsStage(StageContract):
    def make(self, signal):
        return runpy.run_path(PLUGINS / "own_alpha_method.py")["Demodulator"](signal, 10.0, 0.5)


def test_a_package_adds_a_method_to_the_commands_the_reports_and_the_service(rig, tmp_path):
    installed, model = register_examples(tmp_path), rig.out / "models" / "peak.npz"
    microvolts = base(20) + 40 * np.sin(2 * np.pi * 8.5 * np.arange(5000) / 250)[:, None]
    to_raw(recording(microvolts)).save(eeg := tmp_path / "eeg_raw.fif", verbose="error")

    def succeed(*arguments):
        return rig.command(*arguments, **installed).finish()

    service = rig.command("serve", *rig.live_options(), **installed)
    assert "8.5 Hz" in succeed("train", "own-alpha", eeg, "--out", model)
    options = "--own-alpha", model, "--config", PLUGINS / "own_alpha.toml"
    succeed("replay", eeg, *options, "--csv", tmp_path / "out.csv")
    table = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True, encoding="utf-8")
    assert np.nanmedian(table["own_alpha"][500:]) == pytest.approx(40**2 / 2, rel=0.1)
    assert table["valid"][500:].mean() > 0.9

    rig.amplifier()
    with service.http() as http:
        assert http.get("/api/v1/model-kinds").json()["own_alpha"] == "Own alpha peak"
        assert "Own alpha peak" in http.get("/api/v1/models/peak.npz/report").text
        start = {"stream": rig.stream, "wait_s": 90, "models": {"own_alpha": "peak.npz"}}
        assert http.post("/api/v1/session", json=start).status_code == 202
        wait_for(lambda: http.get("/api/v1/state").json()["features"].get("own_alpha"))
    service.stop()


def test_a_broken_package_costs_only_its_own_method(rig, tmp_path):
    installed = register_examples(tmp_path)
    (tmp_path / "own_alpha_method.py").write_text("raise ImportError('no wheel')")
    said = rig.command("preset", **installed).finish()
    assert re.search("own_alpha_method:OwnAlpha is left out .*no wheel", said)
    assert "theta-alpha" in said
