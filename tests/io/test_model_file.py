import numpy as np
import pytest

from rtsource.core.errors import ModelError
from rtsource.core.preprocessing import Preprocessing
from rtsource.io.model_file import Manifest, ModelFile, read_model


def save(path, weights=(1.0, 2.0), **changes):
    fields = {"kind": "efp", "sfreq": 250, "provenance": "recorded", **changes}
    manifest = Manifest(preprocessing=Preprocessing(channels=("Pz",)), **fields)
    ModelFile(manifest, {"weights": np.array(weights)}).save(path)
    return manifest


def test_a_model_comes_back_whole_from_exactly_the_path_given(tmp_path):
    manifest = save(tmp_path / "print.model", scores={"r": 0.5})
    model = read_model(tmp_path / "print.model")
    assert [path.name for path in tmp_path.iterdir()] == ["print.model"]
    assert (model.manifest, model.array("weights", 2).tolist()) == (manifest, [1, 2])


def test_damage_anywhere_is_refused_or_harmless(tmp_path):
    path = tmp_path / "model.npz"
    manifest = save(path)
    whole, n_refused = path.read_bytes(), 0
    for place in range(0, len(whole), 3):
        for damaged in (whole[:place], whole[:place] + b"\xff" + whole[place + 1 :]):
            path.write_bytes(damaged)
            try:
                model = read_model(path)
                assert (model.manifest, model.array("weights", 2).tolist()) == (manifest, [1, 2])
            except ModelError:
                n_refused += 1
    assert n_refused > len(whole) / 3


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"weights": [np.nan]}, "not finite"),
        ({"format_version": 99}, "format version 99.*Upgrade"),
        ({"kind": "amica"}, "Give it as `amica="),
    ],
)
def test_a_model_that_cannot_serve_says_why(tmp_path, changes, cause):
    save(tmp_path / "model.npz", **changes)
    with pytest.raises(ModelError, match=cause):
        read_model(tmp_path / "model.npz", "efp")


def test_a_pickle_is_never_loaded(tmp_path):
    np.savez(tmp_path / "model.npz", manifest=np.array([{}], object))
    with pytest.raises(ModelError, match="damaged"):
        read_model(tmp_path / "model.npz")
