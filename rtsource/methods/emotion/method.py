"""The emotion decoder behind the contract of all methods."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from rtsource.methods.method import CohortCommand, Method, ModelKind, ModelVerdict
from rtsource.methods.panel import LivePanel

if TYPE_CHECKING:
    from rtsource.core.settings import Settings
    from rtsource.interface.commands import Commands
    from rtsource.interface.training import TrainingRequest
    from rtsource.io.model_file import Manifest, ModelFile
    from rtsource.pipeline.branch import Branch, Cap
    from rtsource.pipeline.layout import Estimator
    from rtsource.report.page import Page


class Emotion(Method):
    name = "emotion"
    features = r"emotion_\w+"
    probabilities = features
    model = ModelKind("emotion", "Emotion", "A trained decoder, to tell classes such as emotions.")
    cohort_commands = {"train emotion": CohortCommand(("--out", "model.npz"), table_column="onset")}

    def sections(self) -> "type[Settings]":
        from rtsource.methods.emotion.settings import EmotionSections

        return EmotionSections

    def plan(self, cap: "Cap", config: Any, model: "ModelFile | None") -> "Branch":
        from rtsource.methods.emotion.branch import plan_emotion

        assert model
        return plan_emotion(cap, model, recentre=config.emotion.recentre)

    def caveat(self, manifest: "Manifest") -> str:
        from rtsource.methods.emotion.file import caveat

        return caveat(manifest)

    def verdict(self, manifest: "Manifest") -> ModelVerdict:
        from rtsource.methods.emotion.file import verdict

        return verdict(manifest)

    def check(self, model: "ModelFile") -> None:
        from rtsource.methods.emotion.file import from_model_file

        from_model_file(model)

    def live_panels(self, estimator: "Estimator", features: Sequence[str]) -> list[LivePanel]:
        series = {name: name.removeprefix("emotion_").replace("_", " ") for name in features}
        return [LivePanel(title="Emotion", subtitle="Probability", series=series)]

    def training_request(self) -> "type[TrainingRequest]":
        from rtsource.methods.emotion.request import EmotionJob

        return EmotionJob

    def describe_scores(self, manifest: "Manifest") -> dict[str, str]:
        from rtsource.methods.emotion.file import describe_scores

        return describe_scores(manifest)

    def report(self, model: "ModelFile") -> "Page":
        from rtsource.methods.emotion.report import emotion_report

        return emotion_report(model)

    def add_commands(self, commands: "Commands") -> None:
        from rtsource.methods.emotion.commands import add_commands

        add_commands(commands)
