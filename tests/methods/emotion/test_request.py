"""Training a decoder from the dashboard, on tables as people save them."""

import base64

import rtsource
from rtsource.core.progress import no_progress
from rtsource.methods.emotion.request import EmotionJob


def test_each_sessions_table_is_read_in_its_own_way_and_names_no_other_file(tmp_path):
    ratings = list(enumerate([2, 8] * 4))
    plain = ["onset,duration,valence", *(f"{2 * n}.5,2,{rating}" for n, rating in ratings)]
    european = ["Valence;EEG;Onset;Duration"]
    european += [f"{rating};../other.fif;{2 * n},5;2" for n, rating in ratings]
    tables = {"one": "\n".join(plain).encode(), "two": "\r\n".join(european).encode("utf-16")}
    sessions = {}
    for seed, name in enumerate(tables):
        raw, _ = rtsource.simulate_raw(20, channels=["F3", "F4", "O1", "O2"], sfreq=128, seed=seed)
        sessions[name] = tmp_path / f"{name}_raw.fif"
        raw.save(sessions[name], verbose="error")
    runs = [{"session": name, "trials": base64.b64encode(text)} for name, text in tables.items()]
    job = EmotionJob(name="mood", runs=runs, method="tangent", permutations=39)
    model = job.train(sessions, tmp_path, no_progress)
    assert list(model.scores) == ["valence"]
    assert sorted(model.file.manifest.inputs) == ["one_raw.fif", "two_raw.fif"]
    assert (tmp_path / "trials.tsv").read_text(encoding="utf-8").count("\n14.5\t2.0\t8.0") == 2
