"""AMICA behind the contract of all methods."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from rtsource.methods.method import CohortCommand, DemoData, Method, ModelKind, ModelVerdict
from rtsource.methods.panel import LivePanel

if TYPE_CHECKING:
    from rtsource.core.mistakes import Mistake
    from rtsource.core.settings import Settings
    from rtsource.interface.commands import Commands
    from rtsource.interface.training import TrainingRequest
    from rtsource.io.model_file import Manifest, ModelFile
    from rtsource.methods.amica.model import BrainStateModel
    from rtsource.pipeline.branch import Branch, Cap
    from rtsource.pipeline.layout import Estimator
    from rtsource.report.page import Page

_DEMO_RUN_S = 480.0  # each simulated state then comes five times, which the held-out test needs


class Amica(Method):
    name = "amica"
    features = r"amica_.+|leading_state|no_model_fits"
    probabilities = r"amica_\d+"
    model = ModelKind("amica", "Brain states (AMICA)", "An AMICA model, to track brain states.")
    cohort_commands = {
        "train amica": CohortCommand(("--out", "model.npz")),
        "amica compare": CohortCommand(None),
    }

    def sections(self) -> "type[Settings]":
        from rtsource.methods.amica.settings import AmicaSections

        return AmicaSections

    def mistakes(self, config: Any) -> "list[Mistake]":
        if not config.amica.adapt:
            return []
        return config.calibration_mistakes("amica.adapt")

    def plan(self, cap: "Cap", config: Any, model: "ModelFile | None") -> "Branch":
        from rtsource.methods.amica.branch import plan_amica

        assert model
        return plan_amica(cap, model, config.amica)

    def caveat(self, manifest: "Manifest") -> str:
        from rtsource.methods.amica.file import caveat

        return caveat(manifest)

    def verdict(self, manifest: "Manifest") -> ModelVerdict:
        from rtsource.methods.amica.verdict import verdict

        return verdict(manifest)

    def check(self, model: "ModelFile") -> None:
        from rtsource.methods.amica.file import from_model_file

        from_model_file(model)

    def live_panels(self, estimator: "Estimator", features: Sequence[str]) -> list[LivePanel]:
        from rtsource.methods.amica.panel import states_panel

        return [states_panel(estimator)]

    def describe_scores(self, manifest: "Manifest") -> dict[str, str]:
        from rtsource.methods.amica.file import describe_scores

        return describe_scores(manifest)

    def wrap(self, file: "ModelFile") -> "BrainStateModel":
        from rtsource.methods.amica.model import BrainStateModel

        return BrainStateModel(file)

    def report(self, model: "ModelFile") -> "Page":
        from rtsource.methods.amica.report import amica_report

        return amica_report(model)

    def add_commands(self, commands: "Commands") -> None:
        from rtsource.methods.amica.commands import add_commands

        add_commands(commands)

    def training_request(self) -> "type[TrainingRequest]":
        from rtsource.methods.amica.request import AmicaJob

        return AmicaJob

    def demo_model(self, data: DemoData) -> "ModelFile":
        from rtsource.methods.amica.training.settings import AmicaTraining
        from rtsource.methods.amica.training.train import train_amica
        from rtsource.simulate.anatomy import STATES

        recording = data.recording
        states: dict[str, tuple[str, ...]] | None = None
        if recording is None:
            recording, _ = data.simulate(duration_s=_DEMO_RUN_S)
            states = {state: (state,) for state in STATES}
        n_components = min(16, max(1, len(recording.signal.channels) - 1))
        settings = AmicaTraining(
            models=3, states=states, terms=1, components=n_components, max_iter=60
        )
        return train_amica([recording], settings)
