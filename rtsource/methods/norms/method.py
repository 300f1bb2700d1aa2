"""A lab's norms behind the contract of all methods."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from rtsource.core.errors import ConfigError, ModelError, list_some
from rtsource.methods.method import CohortCommand, Method, ModelKind, ModelVerdict

if TYPE_CHECKING:
    from rtsource.core.settings import Settings
    from rtsource.interface.commands import Commands
    from rtsource.interface.training import TrainingRequest
    from rtsource.io.model_file import Manifest, ModelFile
    from rtsource.pipeline.branch import Branch, Candidate, Cap
    from rtsource.report.page import Page

_ENOUGH_PEOPLE = 20
_MOST_PAST_1_96 = 0.08


class NormsMethod(Method):
    """It has no features of its own names. It computes those whose measure is a z-score."""

    name = "norms"
    model = ModelKind("norms", "Norms", "A lab's norms, for the features that are z-scores.")
    cohort_commands = {"assess": CohortCommand(("--out", "assessment.html"), several=False)}

    def sections(self) -> "type[Settings]":
        from rtsource.methods.norms.settings import NormsSections

        return NormsSections

    def candidates(
        self, cap: "Cap", config: Any, models: "Mapping[str, ModelFile]"
    ) -> "Iterator[Candidate]":
        from rtsource.features.kinds.z_score import NormedKind
        from rtsource.pipeline.branch import Candidate

        model = models.get("norms")
        tables = {
            name: kind for name, kind in config.features.items() if isinstance(kind, NormedKind)
        }

        def branches() -> "list[Branch]":
            from rtsource.methods.norms.branch import plan_z_features

            if not tables:
                raise ConfigError('the protocol has no feature with measure = "z" or "z_share".')
            if model is None:
                raise ModelError(
                    f"The protocol needs norms, for {list_some(map(repr, tables))}. Give them with "
                    "`norms=`, or make some with 'rtsource train norms'."
                )
            planned = plan_z_features(cap, config, model, tables)
            return [self.with_verdict(branch, model.manifest) for branch in planned]

        if tables or model:
            yield Candidate(self.name, asked=bool(tables), plan=branches)

    def caveat(self, manifest: "Manifest") -> str:
        from rtsource.methods.norms.file import caveat

        return caveat(manifest)

    def verdict(self, manifest: "Manifest") -> ModelVerdict:
        n_people = manifest.scores.get("people", 0)
        if n_people < _ENOUGH_PEOPLE:
            return ModelVerdict(f"A small sample, of {n_people}", "note")
        if manifest.scores.get("z_past_1.96", 1.0) > _MOST_PAST_1_96:
            return ModelVerdict("More extreme z than expected", "note")
        return ModelVerdict("Holds for left-out people", "good")

    def describe_scores(self, manifest: "Manifest") -> dict[str, str]:
        from rtsource.methods.norms.file import describe_scores

        return describe_scores(manifest)

    def check(self, model: "ModelFile") -> None:
        from rtsource.methods.norms.file import read_norms

        read_norms(model)

    def report(self, model: "ModelFile") -> "Page":
        from rtsource.methods.norms.report.norms import norms_page

        return norms_page(model)

    def add_commands(self, commands: "Commands") -> None:
        from rtsource.methods.norms.commands import add_commands

        add_commands(commands)

    def training_request(self) -> "type[TrainingRequest]":
        from rtsource.methods.norms.request import NormsJob

        return NormsJob
