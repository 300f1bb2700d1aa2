"""Source imaging behind the contract of all methods."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from rtsource.methods.method import CohortCommand, Method, ModelKind

if TYPE_CHECKING:
    from rtsource.core.mistakes import Mistake
    from rtsource.core.settings import Settings
    from rtsource.interface.commands import Commands
    from rtsource.io.model_file import ModelFile
    from rtsource.pipeline.branch import Candidate, Cap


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

    def add_commands(self, commands: "Commands") -> None:
        from rtsource.methods.sources.commands import add_commands

        add_commands(commands)
