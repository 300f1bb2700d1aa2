"""The scalp maps, dipoles and ICLabel classes of one participant's models."""

import numpy as np

from rtsource.core.errors import DataError
from rtsource.core.signal import Floats
from rtsource.head.conductor import depth_mm
from rtsource.head.electrodes import imaging_channels, template_electrodes
from rtsource.head.model import make_conductor
from rtsource.head.template import mni_to_head
from rtsource.methods.amica.file import from_model_file, stored_positions
from rtsource.methods.amica.maths.model import MICROVOLTS
from rtsource.methods.amica.states import iclabel
from rtsource.methods.amica.states.activity import StateActivity
from rtsource.methods.amica.states.dipoles import DipoleFitter, name_regions
from rtsource.methods.amica.states.findings import Components
from rtsource.methods.amica.states.members import Member
from rtsource.pipeline.offline import preprocess

_N_WINDOWS = 100
_SETTLING_S = 2.0
_HIGHEST_SFREQ = 250


class ComponentFinder:
    """Describes the sources of any of a participant's models.

    Attributes
    ----------
    note
        A sentence on electrodes that are left out, or ``""``.

    Raises
    ------
    DataError
        If too few electrodes have positions.
    """

    def __init__(self, member: Member) -> None:
        self._member = member
        self._model = from_model_file(member.model)
        self._maps = self._model.maps()
        self._filters = self._model.filters()
        steps = member.model.manifest.preprocessing
        self._positions = member.recordings[0].positions or stored_positions(member.model)
        self.channels, self.note = imaging_channels(steps.channels, self._positions)
        self._rows = [steps.channels.index(name) for name in self.channels]
        self._electrodes_m = mni_to_head(template_electrodes(self.channels, self._positions))
        self._fitter = DipoleFitter(make_conductor(self.channels, self._positions))
        # ICLabel knows muscle by frequencies that the model's own low-pass may have removed.
        self._sfreq = int(min(_HIGHEST_SFREQ, *(r.sfreq for r in member.recordings)))
        wide = {"highpass_hz": 1.0, "lowpass_hz": None, "asr_cutoff": None, "sfreq": self._sfreq}
        self._steps = steps.model_copy(update=wide)

    def find(self, model: int, activity: StateActivity, *, classify: bool) -> Components:
        """Return the sources of the model with this index, with ICLabel's classes if asked."""
        maps = self._maps[model][self._rows]
        maps = maps - maps.mean(axis=0)
        places_mm, residuals = self._fitter.fit(maps)
        classes = None
        if classify:
            deviations = np.sqrt(self._model.mixture.source_variances()[model])
            filters = MICROVOLTS * self._filters[model].T / deviations
            windows = self._windows(model, activity) @ filters
            features = iclabel.make_features(maps, self._electrodes_m, windows, self._sfreq)
            classes = iclabel.classify(features)
        return Components(
            channels=self.channels,
            positions=self._positions,
            maps=maps,
            dipoles_mm=places_mm,
            residual_variance=residuals,
            inside=depth_mm(places_mm) > 0,
            regions=name_regions(places_mm),
            classes=classes,
        )

    def _windows(self, model: int, activity: StateActivity) -> Floats:
        """Return stretches of EEG, each as often as the model's probability in it warrants."""
        places = []
        weights = []
        for recording, timeline in zip(self._member.recordings, activity.timelines, strict=True):
            edges_s = np.arange(_SETTLING_S, recording.duration_s, iclabel.WINDOW_S)
            places += [(recording, end_s) for end_s in edges_s[1:]]
            integrals, _ = timeline.between(edges_s)
            weights += integrals[:, model].tolist()
        if not places:
            raise DataError(
                f"The recordings of {self._member.name} are too short for ICLabel, which needs "
                f"over {_SETTLING_S + iclabel.WINDOW_S:g} s. Add `iclabel=False`."
            )
        chosen, counts = np.unique(spread_draws(np.array(weights), _N_WINDOWS), return_counts=True)
        windows = []
        for index in chosen:
            recording, end_s = places[index]
            stretch = recording.crop(max(0.0, end_s - iclabel.WINDOW_S - _SETTLING_S), end_s)
            _, volts = preprocess(stretch, self._steps)
            windows.append(volts[-iclabel.WINDOW_S * self._sfreq :])
        return np.repeat(windows, counts, axis=0)


def spread_draws(weights: Floats, count: int) -> np.ndarray:
    """Return ``count`` indexes, each as often as its share of the weights, to within one."""
    totals = weights.cumsum()
    return np.searchsorted(totals, (np.arange(count) + 0.5) / count * totals[-1])
