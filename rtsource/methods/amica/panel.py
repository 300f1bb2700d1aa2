"""AMICA on the dashboard's Live page."""

import re

from rtsource.methods.panel import LivePanel
from rtsource.pipeline.layout import Estimator

_SESSION_FOLDER = re.compile(r"\d{4}-\d\d-\d\d_\d{6}")


def states_panel(estimator: Estimator) -> LivePanel:
    """Return a lane for each state's probability."""
    series = {}
    for number, name in enumerate(estimator.about.get("states", ()), start=1):
        # A model of an earlier version may have named a state after a session's folder.
        if not name or _SESSION_FOLDER.match(name):
            series[f"amica_{number}"] = f"State {number}"
        else:
            series[f"amica_{number}"] = name.replace("_", " ")
    return LivePanel(
        title="Brain states",
        subtitle="AMICA",
        chart="lanes",
        series=series,
        flags={"no_model_fits": "No state fits"},
    )
