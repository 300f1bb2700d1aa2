"""An AMICA model, as Python programs hold it."""

from typing import TYPE_CHECKING

from rtsource.interface.model import Model
from rtsource.io.model_file import ModelFile
from rtsource.methods.amica.file import caveat

if TYPE_CHECKING:
    import mne


class BrainStateModel(Model):
    """A mixture of ICA models, one for each brain state."""

    def __init__(self, file: ModelFile) -> None:
        super().__init__(file, caveat(file.manifest))

    def to_ica(self, number: int) -> "mne.preprocessing.ICA":
        """Return the model behind the feature ``amica_<number>`` as an MNE ICA."""
        from rtsource.methods.amica.exchange.mne_ica import to_mne_ica

        return to_mne_ica(self.file, number)
