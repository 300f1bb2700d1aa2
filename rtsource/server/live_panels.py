"""The cards that the Live page shows for a session's estimators."""

from collections.abc import Sequence

from rtsource.core.settings import Reply
from rtsource.methods.method import Method
from rtsource.methods.panel import LivePanel
from rtsource.methods.registry import method_of_feature, methods
from rtsource.pipeline.layout import Estimator, Layout


class EstimatorPanel(Reply):
    """A card of the Live page, as an estimator's method describes it."""

    estimator: str
    model_kind: str | None
    """The key in `models` of the model whose verdict it bears."""
    panel: LivePanel


def live_panels(layout: Layout) -> list[EstimatorPanel]:
    """Return the cards of the estimators that belong to a method."""
    panels = []
    for estimator in layout.estimators:
        features = [each.name for each in layout.features if each.branch == estimator.name]
        method = _method_of(estimator, features)
        if method is None:
            continue
        model_kind = method.model.kind if method.model else None
        for panel in method.live_panels(estimator, features):
            panels.append(
                EstimatorPanel(estimator=estimator.name, model_kind=model_kind, panel=panel)
            )
    return panels


def _method_of(estimator: Estimator, features: Sequence[str]) -> Method | None:
    for method in methods():
        if method.name == estimator.name:
            return method
    if not features or estimator.name.startswith(("band", "feature_", "formula")):
        return None
    return method_of_feature(features[0])
