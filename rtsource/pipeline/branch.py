"""How an estimator joins a pipeline."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from rtsource.core.errors import ModelError, list_some
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Floats, Signal
from rtsource.core.stage import Stage
from rtsource.core.support import Support
from rtsource.features.planting import Planting
from rtsource.features.settings import FittedValues
from rtsource.io.model_file import ModelFile


@dataclass(frozen=True)
class Cap:
    """What a pipeline has to work with.

    Attributes
    ----------
    name
        The stream's or the recording's name, for messages.
    eeg
        The EEG channels.
    other_channels
        Channels that are not EEG (EOG, ECG); a branch may take these too.
    positions
        Metres in MNE's head frame, if the user gave a montage; otherwise names place electrodes.
    cleaning
        The session's own choice of filters and cleaning, over all EEG channels. A branch with no
        trained model starts from this.
    unitless
        Those of the other channels that are not in volts, such as breathing.
    """

    name: str
    eeg: Signal
    other_channels: tuple[str, ...]
    positions: Mapping[str, Floats] | None
    cleaning: Preprocessing
    unitless: frozenset[str] = frozenset()

    @property
    def places(self) -> Mapping[str, Floats]:
        """Where the electrodes are, as far as that is known."""
        from rtsource.head.electrodes import standard_positions  # reading a config needs no SciPy

        return self.positions or standard_positions()

    def require(self, model: ModelFile, why: str = "") -> None:
        """Refuse a model whose channels are not all here. ``why`` says what it needs them for."""
        present = {*self.eeg.channels, *self.other_channels}
        if missing := [n for n in model.manifest.preprocessing.channels if n not in present]:
            raise ModelError(
                f"{model.name} was trained on another cap: it needs {list_some(missing, 64)}{why}, "
                f"which {self.name} does not have. Map its labels with `labels=`, or train a model "
                "on this cap."
            )


@dataclass(frozen=True)
class Branch:
    """One estimator: its preprocessing, and the stage whose output channels are its features.

    Attributes
    ----------
    name
        That of its estimator, such as ``bands``.
    preprocessing
        Branches that agree on its first steps share those stages.
    make_stage
        Builds a fresh stage from the preprocessed signal. It is called twice (once for a
        throwaway block), so costly set-up belongs in the planning.
    supports
        What its features listen to, which decides the artifacts that spoil them. With none, that
        is 1 to 40 Hz at all the channels that it takes.
    mends
        Whether the stage corrects artifacts itself, so that its features outlast one.
    needs
        Channels without whose own signal the features are invalid, once all of them are bad.
    caveat
        What must be shown wherever the features are, such as that the model is simulated.
    about
        Further facts for the dashboard and the session's record; they must convert to JSON.
        Reports take ``words``, which complete "NAME is ...", ``band_hz`` and ``electrodes``.
    planting
        Takes a feature's name and the person's own values, and returns how to change the EEG so
        that the feature rises. Without it, the bench cannot measure the feature's delay or power.

    Examples
    --------
    >>> class Squares:
    ...     def __init__(self, signal):
    ...         self.output = rtsource.Signal(signal.sfreq, ("square",), unit="V²")
    ...     def process(self, block):
    ...         return block**2
    ...     def reset(self):
    ...         pass
    >>> steps = rtsource.Preprocessing(channels=("Pz",))
    >>> branch = rtsource.Branch(name="squares", preprocessing=steps, make_stage=Squares)
    >>> branch.make_stage(rtsource.Signal(250, ("Pz",))).output.channels
    ('square',)
    """

    name: str
    preprocessing: Preprocessing
    make_stage: Callable[[Signal], Stage]
    supports: tuple[Support, ...] = ()
    mends: bool = False
    needs: tuple[str, ...] = ()
    caveat: str = ""
    about: Mapping[str, Any] = field(default_factory=dict)
    planting: Callable[[str, FittedValues], Planting | None] | None = None


class Candidate(NamedTuple):
    """An estimator to plan. If it is ``asked`` for and cannot run, that is an error.

    ``features`` is a pattern that matches the names of its features.
    """

    name: str
    asked: bool
    plan: Callable[[], Sequence[Branch]]
    features: str = ""

    def gives_any(self, names: Iterable[str]) -> bool:
        """Return whether any of these would be one of its features."""
        return any(re.fullmatch(self.features, name) for name in names)


class Planner(Protocol):
    """What a pipeline needs of a method."""

    def candidates(
        self, cap: Cap, config: Any, models: Mapping[str, ModelFile]
    ) -> Iterable[Candidate]:
        """Yield the estimators that it would run."""
