"""The contract between a method and everything else.

The command line loads every method to show its help, so a method's ``method.py`` imports what is
heavy inside the function that needs it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from rtsource.core.errors import ModelError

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
    from rtsource.report.page import Page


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
    """What the demo trains on: the recording that it plays, if any, and a run with its BOLD."""

    recording: "Recording | None"
    simulate: "Callable[[], tuple[Recording, Floats]]"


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
    simulated_target
        What a simulated participant regulates to move its features, if not a rhythm.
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
    simulated_target: str = ""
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
            caveat = self.caveat(model.manifest) if model else ""
            return [replace(branch, caveat=f"{caveat} {branch.caveat}".strip())]

        if self.model:
            yield Candidate(self.name, asked=bool(model), plan=branches, features=self.features)
        elif dict(config).get(self.name):
            yield Candidate(self.name, asked=True, plan=branches, features=self.features)

    def caveat(self, manifest: "Manifest") -> str:
        """Return what must be said wherever a model's output is shown. It bars it from studies."""
        if manifest.provenance == "simulated":
            return "The model was trained on simulated EEG."
        return ""

    def describe_scores(self, manifest: "Manifest") -> dict[str, str]:
        """Return a model's main scores for a person to read, each under a label in plain words."""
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
        """Return what the HTTP API takes to train it on recorded sessions, if it can."""
        return None

    def demo_model(self, data: DemoData) -> "ModelFile | None":
        """Return a small model for ``rtsource demo``, if it is to run there."""
        return None
