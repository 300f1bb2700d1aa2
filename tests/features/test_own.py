"""Formulas, the user's own code, and the mistakes in either."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtsource
from rtsource.config.load import load_config
from rtsource.core.errors import RtsourceError
from rtsource.features.expression import Expression
from rtsource.protocol.timeline import expand
from tests.commands import refusal, result, succeed
from tests.pipeline.runs import begin_session, make_runner, outputs
from tests.signals import base, recording

FORMULAS = st.recursive(
    st.sampled_from(["a", "b", "2", "0.5"]),
    lambda part: (
        st.builds("({} {} {})".format, part, st.sampled_from("+-*/"), part)
        | st.builds("{}({})".format, st.sampled_from(["log", "sqrt", "abs", "-"]), part)
    ),
    max_leaves=8,
)
OWN = {"features": {"mine": {"python": "mine.py:f", "channels": ["Oz"]}}}


@given(FORMULAS, st.floats(-9, 9).map(lambda x: round(x, 2)), st.floats(0.1, 9))
def test_a_formula_is_pythons_arithmetic_or_nan(text, a, b):
    try:
        expected = eval(f"a + {text}", {"log": math.log, "sqrt": math.sqrt, "a": a, "b": b})
    except (ArithmeticError, ValueError):
        expected = math.nan
    formula = Expression(f"a + {text}")
    found = formula({"a": a, "b": b}), *formula.series({"a": np.array([a]), "b": np.array([b])})
    np.testing.assert_allclose(found, [expected] * 2, atol=1e-9)


@pytest.mark.parametrize("text", ["a.real", "a[0]", "'a'", "a if b else 1", "open(a)", "a+" * 600])
def test_a_formula_can_do_nothing_but_arithmetic(text):
    with pytest.raises(ValueError, match=r"formula|function"):
        Expression(text)


def test_all_mistakes_are_listed_together():
    config = {
        "bands": {
            "extra": {
                "pair": {"channels": ["C3-M2"], "band_hz": [8, 12]},
                "upper": {"band_hz": ["iaf", "iaf + 2"]},
            }
        },
        "features": {
            "x": {"formula": "y + 1"},
            "y": {"formula": "x * 2"},
            "z": {"formula": "lg(alpha)"},
            "w": {"formula": "alpah / 2"},
        },
        "personal": {"iaf": {"fit": "peak", "block": "later", "band_hz": [7, 13]}},
        "feedback": {"feature": "upper"},
        "blocks": [
            {"kind": "feedback", "duration_s": 5},
            {"kind": "calibration", "name": "later", "duration_s": 20},
        ],
    }
    with pytest.raises(RtsourceError) as caught:
        make_runner(recording(base(1)), **config)
    for part in ("M2", "circular", "'lg'", "'alpah'", "before its block"):
        assert part in str(caught.value)


@given(st.integers(0, 2**31))
def test_a_shuffle_keeps_every_trial_and_follows_its_seed(seed):
    cycle = [{"kind": "feedback", "name": name, "duration_s": 2, "jitter_s": 1} for name in "ab"]
    blocks = [{"repeat": 9, "shuffle": True, "seed": seed, "cycle": cycle}]
    first, again = (list(expand(load_config({"blocks": blocks}).blocks)) for _ in range(2))
    assert first == again
    assert sorted(block.name for block in first) == ["a"] * 9 + ["b"] * 9
    assert all(2 <= block.duration_s <= 3 for block in first)


def test_code_that_raises_voids_its_feature_with_an_alarm(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text("def f(window, signal):\n    return 1 / 0\n")
    table, events = outputs(recording(base(8)), **OWN)
    assert np.isnan(table["mine"]).all()
    assert table["valid"].any()
    assert ["mine.py, line 2" in e.text for e in events if e.alarm] == [True]


@pytest.fixture
def with_code(tmp_path, monkeypatch):
    """A session whose code leaves a file whenever it is loaded."""
    monkeypatch.chdir(tmp_path)
    code = "open('ran', 'w').close()\ndef f(window, signal):\n    return window.std()\n"
    (tmp_path / "mine.py").write_text(code)
    session = begin_session(tmp_path, recording(eeg := base(5)), **OWN)
    session.push(eeg, np.arange(len(eeg)) / 250)
    session.close()
    (tmp_path / "ran").unlink()
    return session.folder


def test_stored_code_runs_only_when_it_is_trusted(with_code, tmp_path):
    (tmp_path / "mine.py").write_text("def f(window, signal):\n    return 0\n")
    assert "--trust-code" in refusal("replay", with_code, "--verify")
    succeed("report", with_code, "--out", "page.html")
    succeed("export", with_code, "--format", "fif", "--out", "x_raw.fif")
    rtsource.read_raw(with_code)
    assert not (tmp_path / "ran").exists()
    assert result("replay", with_code, "--verify", "--trust-code")["verified"]
    assert (tmp_path / "ran").exists()


def test_a_stored_config_that_lacks_its_code_reads_no_file(with_code, tmp_path):
    record = json.loads((with_code / "session.json").read_text())
    del record["config"]["code"]
    (with_code / "session.json").write_text(json.dumps(record))
    refusal("replay", with_code)
    assert not (tmp_path / "ran").exists()
