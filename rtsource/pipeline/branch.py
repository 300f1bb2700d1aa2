"""How an estimator joins a pipeline."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Floats, Signal
from rtsource.core.stage import Stage
from rtsource.core.support import Support
from rtsource.head.electrodes import standard_positions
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
        Channels in volts that are not EEG (EOG, ECG); a branch may take these too.
    positions
        Metres in MNE's head frame, if the user gave a montage; otherwise names place electrodes.
    cleaning
        The session's own choice of filters and cleaning, over all EEG channels. A branch with no
        trained model starts from this.
    head
        The participant's own head, if the template is not to serve.
    """

    name: str
    eeg: Signal
    other_channels: tuple[str, ...]
    positions: Mapping[str, Floats] | None
    cleaning: Preprocessing
    head: ModelFile | None = None

    @property
    def places(self) -> Mapping[str, Floats]:
        """Where the electrodes are, as far as that is known."""
        return self.positions or standard_positions()


@dataclass(frozen=True)
class Branch:
    """One estimator: its preprocessing, and the stage whose output channels are its features.

    A ``plan_*`` function returns one, or raises an ``RtsourceError`` that says why it cannot run.

    Attributes
    ----------
    name
        Such as ``bands``, ``sources``, ``amica`` or ``efp``.
    preprocessing
        Branches that agree on its first steps share those stages.
    make_stage
        Builds a fresh stage from the preprocessed signal. It is called twice (once for a
        throwaway block), so costly set-up belongs in the ``plan_*`` function.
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
    """

    name: str
    preprocessing: Preprocessing
    make_stage: Callable[[Signal], Stage]
    supports: tuple[Support, ...] = ()
    mends: bool = False
    needs: tuple[str, ...] = ()
    caveat: str = ""
    about: Mapping[str, Any] = field(default_factory=dict)
