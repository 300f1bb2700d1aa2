"""The example package, installed as far as entry points go."""

import os
import tomllib
from pathlib import Path

PLUGINS = Path(__file__).parents[1] / "examples" / "plugins"


def register_examples(folder):
    """Write the example's entry points as pip would, and return the environment that finds them."""
    project = tomllib.loads((PLUGINS / "pyproject.toml").read_text())["project"]
    info = folder / "example-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: example\nVersion: 1.0\n")
    groups = project["entry-points"].items()
    lines = [
        f"[{group}]\n{name} = {at}\n" for group, points in groups for name, at in points.items()
    ]
    (info / "entry_points.txt").write_text("".join(lines))
    return {"PYTHONPATH": f"{folder}{os.pathsep}{PLUGINS}", "PYTHONDONTWRITEBYTECODE": "1"}
