"""Source imaging behind the contract of all methods."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rtsource.methods.method import CohortCommand, Method, ModelKind, ModelVerdict
from rtsource.methods.panel import LivePanel

if TYPE_CHECKING:
    from rtsource.core.mistakes import Mistake
    from rtsource.core.settings import Settings
    from rtsource.interface.commands import Commands
    from rtsource.io.model_file import Manifest, ModelFile
    from rtsource.pipeline.branch import Candidate, Cap
    from rtsource.pipeline.layout import Estimator

_MAP_TITLES = {"sources": "Kalman filter", "sparse": "Sparse coding"}


class Sources(Method):
    name = "sources"
    features = r"(roi|sparse|conn)_.+"
    model = ModelKind("head", "Own head", "The person's own head model, in place of the template.")
    cohort_commands = {
        "localize": CohortCommand(("--out", "sources"), several=False),
        "contrast": CohortCommand(("--out", "contrast"), table_column="onset"),
    }

    def sections(self) -> "type[Settings]":
        from rtsource.methods.sources.settings import SourceSections

        return SourceSections

    def mistakes(self, config: Any) -> "list[Mistake]":
        if config.sources is None or config.sources.adapt != "calibration":
            return []
        return config.calibration_mistakes("sources.adapt")

    def candidates(
        self, cap: "Cap", config: Any, models: "Mapping[str, ModelFile]"
    ) -> "Iterator[Candidate]":
        from rtsource.methods.sources.branches import candidates

        return candidates(cap, config, models.get("head"))

    def verdict(self, manifest: "Manifest") -> ModelVerdict:
        return ModelVerdict("Imported", "note")

    def check(self, model: "ModelFile") -> None:
        from rtsource.methods.sources.file import from_model_file

        from_model_file(model)

    def describe_scores(self, manifest: "Manifest") -> dict[str, str]:
        return {
            "Subject": str(manifest.details.get("subject") or "Not named"),
            "Sources": str(manifest.details.get("sources")),
        }

    def live_panels(self, estimator: "Estimator", features: Sequence[str]) -> list[LivePanel]:
        if estimator.name not in _MAP_TITLES:
            return super().live_panels(estimator, features)
        subtitle = _MAP_TITLES[estimator.name]
        if "band_hz" in estimator.about:
            low_hz, high_hz = estimator.about["band_hz"]
            subtitle += f", {low_hz:g}\N{EN DASH}{high_hz:g} Hz power"
        return [LivePanel(title="Sources", subtitle=subtitle, chart="cortex")]

    def add_commands(self, commands: "Commands") -> None:
        from rtsource.methods.sources.commands import add_commands

        add_commands(commands)
