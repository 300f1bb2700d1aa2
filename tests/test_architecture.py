"""The architecture page is true of the tree, and its examples work."""

import re
import sys
import tomllib
from types import ModuleType

import numpy as np
import pytest

from rtsource.config import load
from rtsource.config.descriptions import describe_feature
from rtsource.features.kinds import registry
from tests.conftest import ROOT
from tests.manual import blocks
from tests.pipeline.runs import outputs
from tests.signals import base, recording

PAGE = ROOT / "docs" / "architecture.md"
TEXT = PAGE.read_text(encoding="utf-8")


@pytest.fixture
def add_example(monkeypatch):
    """Make the page's example of this file importable, and return it."""

    def add(file):
        (code,) = (code for code in blocks(PAGE, "python") if code.startswith(f"# {file}\n"))
        module = ModuleType(file.removesuffix(".py").replace("/", "."))
        monkeypatch.setitem(sys.modules, module.__name__, module)
        exec(code, vars(module))
        return module

    return add


def test_every_path_that_it_names_exists():
    paths = re.findall(r"`([\w.]+/[\w./]*)`", TEXT)
    assert len(paths) > 50
    absent = [p for p in paths if not ((ROOT / p).exists() or (ROOT / "rtsource" / p).exists())]
    assert absent == []


def test_its_table_of_packages_is_the_order_that_is_checked():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    layers = project["tool"]["importlinter"]["contracts"][0]["layers"]
    section = TEXT.partition("## Packages")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| (`.*?`) \|", section, re.MULTILINE)
    assert [set(re.findall(r"\w+", row)) for row in rows] == [
        set(re.findall(r"\w+", layer)) for layer in layers
    ]


def test_its_feature_kind_needs_only_its_entry(add_example, monkeypatch):
    kind = add_example("rtsource/features/kinds/mean_frequency.py").MeanFrequencyKind
    monkeypatch.setattr(registry, "MEASURES", [*registry.MEASURES, kind])
    features = {"centre": {"measure": "mean_frequency", "channels": ["Oz"], "band_hz": [7, 15]}}
    table, _ = outputs(recording(base(8)), features=features)
    assert table["centre"][-1] == pytest.approx(10, abs=0.2)  # the rhythm is at 10 Hz
    described = describe_feature("centre", load.load_config({"features": features}))
    assert (described.words, described.unit) == ("the mean frequency in 7–15 Hz", "Hz")


def test_its_method_needs_only_its_entry(add_example, monkeypatch):
    add_example("rtsource/methods/field_power/stage.py")
    method = add_example("rtsource/methods/field_power/method.py").FieldPower()
    monkeypatch.setattr(load, "methods", lambda: (method,))
    monkeypatch.setattr(load, "config_class", load.config_class.__wrapped__)
    microvolts = base(8)
    table, _ = outputs(recording(microvolts), field_power={})
    expected = microvolts.std(axis=1).mean()
    assert np.nanmean(table["field_power"]) == pytest.approx(expected, rel=0.1)
