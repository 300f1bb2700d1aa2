from pathlib import Path

import pytest
import tomli_w

import rtsource
from rtsource.core.plain import without_unset
from tests.commands import refusal, result, succeed
from tests.trying.made_up import eeg, fewer_repeats, protocol  # noqa: F401

pytestmark = pytest.mark.usefixtures("fewer_repeats")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed in (0, 1):
        eeg(45, seed=seed).save(f"p{seed}_raw.fif", verbose="error")
    return tmp_path


def saved(name, config):
    with Path(f"{name}.toml").open("wb") as file:
        tomli_w.dump(without_unset(config), file)
    return f"{name}.toml"


def test_the_json_and_the_page_of_two_protocols_side_by_side(folder):
    quick = saved("quick", protocol(window_s=0.5, feedback_s=20, eyes="open"))
    late = saved("late", protocol(window_s=3, feedback_s=20))
    found = result(
        *("bench", "p0_raw.fif", "p1_raw.fif", "--config", quick, "--config", late),
        *("--participants", 20, "--sessions", 2, "--effect", 1.5, "--workers", 1),
    )
    first, second = found["protocols"]
    assert found["delay_s"] == first["delay_s"]
    assert 0.4 < first["delay_s"]["median"] <= first["delay_s"]["worst"] < 1
    assert 0.9 < first["valid"]["worst"] <= first["valid"]["median"] <= 1
    assert 0.1 < first["rewarded"]["worst"] <= first["rewarded"]["median"] < 0.6
    assert "closing the eyes" in second["pays"]
    assert first["power"] > 0.9
    advice = {each["question"]: each["advice"] for each in second["weaknesses"]}
    assert "bands.extra.own.window_s" in advice["delay_s"]
    assert 'eyes = "open"' in advice["pays"]
    page = (folder / "bench.html").read_text(encoding="utf-8")
    for text in ("What to mend", "bands.extra.own.window_s", "is simulated", "Welch", "p1_raw.fif"):
        assert text in page


@pytest.mark.parametrize(("effect", "is_warned"), [(1.25, True), (0.8, False)])
def test_an_effect_against_the_trained_direction_is_named(effect, is_warned):
    config = protocol(feedback_s=20, direction="down")
    found = rtsource.bench(eeg(45), config, participants=10, effect=effect).summary()
    advice = "worse than sham. For a change in the trained direction, give 0.8."
    assert any(text.endswith(advice) for text in found["warnings"]) == is_warned


def test_your_own_code_gets_every_answer_that_needs_no_planting(folder):
    (folder / "mine.py").write_text("def spread(samples, sfreq):\n    return samples.std()\n")
    own = {"spread": {"python": "mine.py:spread", "channels": ["Oz"], "window_s": 1}}
    config = saved("own", protocol(feature="spread", feedback_s=5) | {"features": own})
    found = rtsource.bench("p0_raw.fif", config, participants=10, effect=2).summary()
    assert found["valid"]["median"] > 0.9
    assert "closing the eyes" in found["pays"]
    assert (found["delay_s"]["median"], found["power"]) == (None, None)
    assert any("No change can be planted" in text for text in found["warnings"])


def test_a_recording_that_ends_within_the_baseline_is_played_again():
    config = protocol(feedback_s=15)
    config["blocks"][0] = {"kind": "baseline", "until": "command"}
    found = rtsource.bench(eeg(25), config).summary()
    assert found["valid"]["median"] > 0.9
    assert any("from the start again" in text for text in found["warnings"])


def test_open_eyes_under_a_protocol_for_closed_ones_are_named_and_the_rest_is_measured():
    config = protocol(feedback_s=15, eyes="closed")
    found = rtsource.bench(eeg(45, state="eyes_open"), config).summary()
    assert found["valid"]["median"] > 0.8
    assert any("asks for closed eyes" in text for text in found["warnings"])
    assert not any("eyes" in trick for trick in found["tricks"])


def test_a_recording_that_never_comes_to_the_feedback_has_the_cause_named(folder):
    flat = eeg(45).copy().apply_function(lambda own: 0 * own, picks=["Oz"])
    flat.save("flat_raw.fif", verbose="error")
    printed = succeed("bench", "flat_raw.fif", "--config", saved("own", protocol())).stdout
    assert "own gave no feedback" in printed
    assert "bad electrodes" in printed


@pytest.mark.parametrize(
    ("words", "text"),
    [
        (["--participants", 20], "--effect"),
        (["--participants", 2, "--effect", 1.2], "--participants"),
        (["--participants", 20, "--effect", 1.2, "--non-learners", 30], "--non-learners"),
        (["--control", "thetta"], "Did you mean 'theta'"),
        (["--config", "smr"], "C4"),
        (["--config", "amygdala"], "--efp"),
        (["--stop", 10], "needs 20 s"),
        (["--out", "p1_raw.fif"], "is not a web page"),
        (["absent.edf"], "absent.edf"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_played(folder, words, text):
    assert text in refusal("bench", "p0_raw.fif", *words)
    assert not (folder / "bench.html").exists()


def test_the_headline_of_a_still_cross_claims_no_feedback():
    config = protocol(feedback_s=20, display="cross")
    answer = rtsource.bench(eeg(45), config).summary()["answer"]
    assert "displays no feedback" in answer
    assert "gives" not in answer
