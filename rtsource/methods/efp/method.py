"""The EFP behind the contract of all methods."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from rtsource.methods.method import CohortCommand, DemoData, Method, ModelKind, ModelVerdict
from rtsource.methods.panel import LivePanel

if TYPE_CHECKING:
    from rtsource.interface.commands import Commands
    from rtsource.interface.training import TrainingRequest
    from rtsource.io.model_file import Manifest, ModelFile
    from rtsource.pipeline.branch import Branch, Cap
    from rtsource.pipeline.layout import Estimator
    from rtsource.report.page import Page


class Efp(Method):
    name = "efp"
    features = r"efp(_z)?"
    model = ModelKind(
        "efp", "Finger-print (EFP)", "An EEG finger-print, to predict a region's BOLD signal."
    )
    cohort_commands = {
        "train efp": CohortCommand(("--out", "model.npz"), table_column="bold", reads_bids=True)
    }

    def plan(self, cap: "Cap", config: Any, model: "ModelFile | None") -> "Branch":
        from rtsource.methods.efp.branch import plan_efp

        assert model
        return plan_efp(cap, model)

    def caveat(self, manifest: "Manifest") -> str:
        from rtsource.methods.efp.file import caveat

        return caveat(manifest)

    def verdict(self, manifest: "Manifest") -> ModelVerdict:
        from rtsource.methods.efp.file import verdict

        return verdict(manifest)

    def check(self, model: "ModelFile") -> None:
        from rtsource.methods.efp.file import from_model_file

        from_model_file(model)

    def live_panels(self, estimator: "Estimator", features: Sequence[str]) -> list[LivePanel]:
        r = estimator.about.get("r")
        panel = LivePanel(
            title="Finger-print",
            subtitle="EFP, no held-out score" if r is None else f"EFP, held-out r {r:.2f}",
            series={"efp": "Predicted BOLD"},
            waiting="Awaiting clean EEG",
        )
        return [panel]

    def describe_scores(self, manifest: "Manifest") -> dict[str, str]:
        from rtsource.methods.efp.file import describe_scores

        return describe_scores(manifest)

    def report(self, model: "ModelFile") -> "Page":
        from rtsource.methods.efp.report import efp_report

        return efp_report(model)

    def add_commands(self, commands: "Commands") -> None:
        from rtsource.methods.efp.commands import add_commands

        add_commands(commands)

    def training_request(self) -> "type[TrainingRequest]":
        from rtsource.methods.efp.request import EfpJob

        return EfpJob

    def demo_model(self, data: DemoData) -> "ModelFile":
        from rtsource.methods.efp.maths.validation import Validation
        from rtsource.methods.efp.training.scans import Scan
        from rtsource.methods.efp.training.settings import EfpTraining
        from rtsource.methods.efp.training.train import train_efp
        from rtsource.simulate.run import TR_S

        recording, bold = data.simulate()  # a recording has no BOLD signal
        channels = recording.signal.channels
        electrodes = tuple(name for name in ("P3", "Pz", "P4", "C3") if name in channels)
        settings = EfpTraining(
            tr_s=TR_S,
            region="simulated amygdala",
            electrodes=electrodes or channels[:4],
            validation=Validation(shifts=39, repeats=1),
        )
        return train_efp([Scan(recording, bold)], settings)
