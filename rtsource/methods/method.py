"""The contract between a method and everything else.

The command line loads every method to show its help, so a method's ``method.py`` imports what is
heavy inside the function that needs it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias, final

from rtsource.core.errors import ModelError
from rtsource.methods.panel import LivePanel

if TYPE_CHECKING:
    from rtsource.core.mistakes import Mistake
    from rtsource.core.settings import Settings
    from rtsource.core.signal import Floats
    from rtsource.interface.commands import Commands
    from rtsource.interface.model import Model
    from rtsource.interface.training import TrainingRequest
    from rtsource.io.model_file import Manifest, ModelFile
    from rtsource.io.recording import Recording
    from rtsource.pipeline.branch import Branch, Candidate, Cap
    from rtsource.pipeline.layout import Estimator
    from rtsource.report.page import Page

Tone: TypeAlias = Literal["good", "note", "warning"]


class ModelVerdict(NamedTuple):
    """How far a model can be trusted, in a few words that are shown wherever the model is.

    Attributes
    ----------
    label
        The words. They stand on a badge and in lists, so keep them under 30 letters.
    tone
        ``good`` if the model has passed a test on held-out data, ``warning`` if there is a reason
        to doubt it, and otherwise ``note``. A warning needs a caveat that gives the reason.

    Examples
    --------
    >>> rtsource.ModelVerdict("No better than chance", "warning").tone
    'warning'
    """

    label: str
    tone: Tone


class ModelKind(NamedTuple):
    """The kind of model file that a :class:`Method` runs.

    Attributes
    ----------
    kind
        The ``kind`` in its manifest. It also names the flag and the keyword that take the model.
    title
        What pages and reports call it.
    help
        The help of its flag.

    Examples
    --------
    >>> rtsource.ModelKind("own_alpha", "Own alpha band", "Follow the person's own alpha.").kind
    'own_alpha'
    """

    kind: str
    title: str
    help: str


class CohortCommand(NamedTuple):
    """How ``rtsource cohort`` gives a command a participant, and where that puts its result.

    Attributes
    ----------
    output
        The option that takes the result's place, and the result's name.
    table_column
        If the cohort has this column, the command gets a table of the participant's rows.
    several
        Whether the command takes all of a participant's recordings, and not only one.
    reads_bids
        Whether the command takes a BIDS folder and ``--subject`` in place of recordings.
    """

    output: tuple[str, str] | None
    table_column: str | None = None
    several: bool = True
    reads_bids: bool = False


class DemoData(NamedTuple):
    """What the demo trains on: the recording that it plays, if any, and a run with its BOLD.

    The run lasts five minutes, unless ``simulate`` is given another ``duration_s``.
    """

    recording: "Recording | None"
    simulate: "Callable[..., tuple[Recording, Floats]]"


class Method:
    """One way to get features from EEG. A subclass sets ``name`` and overrides what it has.

    Another package registers its subclass in the entry-point group ``rtsource.methods``.

    Attributes
    ----------
    name
        The name of its estimator, and of its table in a config.
    features
        A regular expression that matches the names of all its features.
    probabilities
        One that matches those of its features that lie from 0 to 1.
    model
        Its model file, if it has one. It then runs when it is given one, and otherwise when the
        config has its table.
    cohort_commands
        Those of its commands that ``rtsource cohort`` can run for each participant.

    Examples
    --------
    >>> class OwnAlpha(rtsource.Method):
    ...     name = "own_alpha"
    ...     features = "own_alpha"
    ...     model = rtsource.ModelKind("own_alpha", "Own alpha band", "Follow the own alpha.")
    >>> steps = rtsource.Preprocessing(channels=("Pz",))
    >>> manifest = rtsource.Manifest(
    ...     kind="own_alpha", sfreq=250, preprocessing=steps, provenance="simulated"
    ... )
    >>> OwnAlpha().caveat(manifest)
    'The model was trained on simulated EEG.'
    """

    name: str
    features: str = ""
    probabilities: str = ""
    model: ModelKind | None = None
    cohort_commands: Mapping[str, CohortCommand] = {}

    def sections(self) -> "type[Settings] | None":
        """Return a class whose fields are the tables that it adds to a config."""
        return None

    def mistakes(self, config: Any) -> "Sequence[Mistake | str]":
        """Return each way in which its tables contradict the rest of a config.

        Each is a sentence, or a ``Mistake`` of a key and a sentence.
        """
        return []

    def plan(self, cap: "Cap", config: Any, model: "ModelFile | None") -> "Branch":
        """Return its branch of a pipeline, or raise an ``RtsourceError`` that says why not."""
        raise NotImplementedError

    def candidates(
        self, cap: "Cap", config: Any, models: "Mapping[str, ModelFile]"
    ) -> "Iterator[Candidate]":
        """Yield what it would run. Only a method with several branches overrides this."""
        from rtsource.pipeline.branch import Candidate

        model = models.get(self.model.kind) if self.model else None

        def branches() -> "list[Branch]":
            if self.model and not model:
                raise ModelError(f"no model was chosen with `{self.model.kind}=`.")
            branch = self.plan(cap, config, model)
            if model is None:
                return [branch]
            return [self.with_verdict(branch, model.manifest)]

        if self.model:
            yield Candidate(self.name, asked=bool(model), plan=branches, features=self.features)
        elif dict(config).get(self.name):
            yield Candidate(self.name, asked=True, plan=branches, features=self.features)

    def caveat(self, manifest: "Manifest") -> str:
        """Return what must be said wherever a model's output is shown. It bars it from studies."""
        if manifest.provenance == "simulated":
            return "The model was trained on simulated EEG."
        return ""

    def verdict(self, manifest: "Manifest") -> ModelVerdict:
        """Return how far a model can be trusted."""
        return ModelVerdict("Not tested", "note")

    @final
    def shown_verdict(self, manifest: "Manifest") -> ModelVerdict:
        """Return the verdict that people see. With a caveat, it is always a warning."""
        if manifest.provenance == "simulated":
            return ModelVerdict("Simulated", "warning")
        verdict = self.verdict(manifest)
        if verdict.tone != "warning" and self.caveat(manifest):
            return ModelVerdict("Use with care", "warning")
        return verdict

    @final
    def with_verdict(self, branch: "Branch", manifest: "Manifest") -> "Branch":
        """Return a branch that bears its model's verdict and caveat."""
        return replace(
            branch,
            caveat=f"{self.caveat(manifest)} {branch.caveat}".strip(),
            about={**branch.about, "verdict": self.shown_verdict(manifest).label},
        )

    def check(self, model: "ModelFile") -> None:
        """Raise a ``ModelError`` if a model's parts do not agree. An upload must pass this."""

    def live_panels(self, estimator: "Estimator", features: Sequence[str]) -> list[LivePanel]:
        """Return the dashboard's cards for one of its estimators, which has these features."""
        if not features:
            return []
        title = estimator.name.replace("_", " ").capitalize()
        return [LivePanel(title, series={name: name for name in features})]

    def describe_scores(self, manifest: "Manifest") -> dict[str, str]:
        """Return the rows of a model's tile: its main scores, each under a label in plain words."""
        return {
            name.replace("_", " ").capitalize(): f"{score:.3g}"
            for name, score in manifest.scores.items()
            if isinstance(score, int | float)
        }

    def wrap(self, file: "ModelFile") -> "Model":
        """Return a model as Python programs get it."""
        from rtsource.interface.model import Model

        return Model(file, self.caveat(file.manifest))

    def report(self, model: "ModelFile") -> "Page":
        """Return a model's page, to which the caveat is then added."""
        from rtsource.report.page import Page

        assert self.model
        page = Page(self.model.title, model.name)
        manifest = model.manifest
        page.facts({"channels": ", ".join(manifest.preprocessing.channels)} | manifest.details)
        page.facts(manifest.scores)
        return page

    def add_commands(self, commands: "Commands") -> None:
        """Add its commands. The groups ``train`` and ``import`` exist."""

    def training_request(self) -> "type[TrainingRequest] | None":
        """Return what trains it on recorded sessions over HTTP. Its fields make the form."""
        return None

    def demo_model(self, data: DemoData) -> "ModelFile | None":
        """Return a small model for ``rtsource demo``, if it is to run there."""
        return None
