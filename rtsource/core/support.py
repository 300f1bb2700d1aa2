"""What a feature listens to, which decides the artifacts that can reach it."""

from dataclasses import dataclass, replace

import numpy as np

from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Floats

BROADBAND_HZ = (1.0, 40.0)


@dataclass(frozen=True, eq=False)
class Support:
    """The electrodes and the frequencies that a feature is made from.

    Attributes
    ----------
    channels
        The electrodes at which the gate looks for artifacts.
    band_hz
        The lowest and the highest frequency at which it looks.
    weights
        A spatial filter, ``(n_channels, n_outputs)``. It is judged on its own output. With None,
        each channel is an output.
    reference
        Electrodes whose mean is subtracted first.
    features
        The names of the stage's features that this describes. If empty, it describes them all.
    blinks_removed
        Whether the feature is made from EEG without blinks, so that only what is left is judged.
        The pipeline fills this in, as it does ``reference``.

    Examples
    --------
    >>> support = rtsource.Support(("C3",), band_hz=(12, 15), reference=("Cz",))
    >>> support.derivations(("C3", "Cz", "C4")).ravel().tolist()
    [1.0, -1.0, 0.0]
    """

    channels: tuple[str, ...]
    band_hz: tuple[float, float] = BROADBAND_HZ
    weights: Floats | None = None
    reference: tuple[str, ...] = ()
    features: tuple[str, ...] = ()
    blinks_removed: bool = False

    def behind(self, preprocessing: Preprocessing) -> "Support":
        """Return this support in the reference that the preprocessing gives."""
        if preprocessing.reference == "average":
            return replace(self, reference=preprocessing.channels)
        return self

    def derivations(self, eeg_channels: tuple[str, ...]) -> Floats:
        """Return each output's weight on each EEG channel, ``(n_eeg_channels, n_outputs)``.

        Channels that are not among ``eeg_channels`` are left out, since the gate judges only EEG.
        """
        places = {name: row for row, name in enumerate(eeg_channels)}
        picks = np.zeros((len(eeg_channels), len(self.channels)))
        reference = [places[name] for name in self.reference if name in places]
        for column, name in enumerate(self.channels):
            if name in places:
                picks[places[name], column] = 1.0
                picks[reference, column] -= 1 / max(len(reference), 1)
        if self.weights is None:
            return picks[:, picks.any(axis=0)]
        # The strongest output has the size of one electrode's, so that limits in volts hold.
        outputs: Floats = picks @ self.weights
        return outputs / np.linalg.norm(outputs, axis=0).max()
