"""What the analysis of a cohort finds, as plain data for its report and for scripts.

Sizes: P periods, N channels, n components.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats

ICLABEL_CLASSES = ("brain", "muscle", "eye", "heart", "line noise", "channel noise", "other")
TYPES = ("I", "II", "III", "IV")

LEAST_ACTIVE = 0.3
"""A model is clustered if its mean probability reaches this in some period."""

MOST_RESIDUAL_VARIANCE = 0.15
N_DRAWS = 500
ALPHA = 0.05


@dataclass(frozen=True, eq=False)
class Components:
    """The sources of one model.

    Attributes
    ----------
    maps
        Microvolts for one standard deviation, against the average reference, (N, n).
    dipoles_mm
        The place of the dipole that fits each map best, in MNI coordinates, (n, 3).
    residual_variance
        The share of each map that its dipole leaves unexplained.
    inside
        Whether each dipole lies inside the skull.
    classes
        ICLabel's probabilities, (n, 7), or None if it did not run.
    """

    channels: tuple[str, ...]
    positions: Mapping[str, Floats] | None
    maps: Floats
    dipoles_mm: Floats
    residual_variance: Floats
    inside: NDArray[np.bool_]
    regions: tuple[str, ...]
    classes: Floats | None

    @property
    def dipolar(self) -> NDArray[np.bool_]:
        """Which maps one dipole in the brain explains."""
        return self.inside & (self.residual_variance < MOST_RESIDUAL_VARIANCE)

    @property
    def kept(self) -> NDArray[np.bool_]:
        """Which are dipolar and, if ICLabel ran, of the class ``brain``."""
        if self.classes is None:
            return self.dipolar
        return self.dipolar & (self.classes.argmax(axis=1) == ICLABEL_CLASSES.index("brain"))


@dataclass(frozen=True, eq=False)
class BrainState:
    """One model of one participant's mixture.

    Attributes
    ----------
    number
        As in the feature ``amica_<number>``.
    profile
        Its mean probability in each period, (P,); NaN where the participant has no such period.
    components
        None if it is never active, or if the cap is too sparse for dipoles.
    type
        One of `TYPES` for its cluster's period, or ``""``.
    """

    participant: str
    number: int
    profile: Floats
    components: Components | None = None
    type: str = ""

    @property
    def active(self) -> bool:
        """Whether it is clustered."""
        return bool((self.profile >= LEAST_ACTIVE).any())

    @property
    def dipoles_mm(self) -> Floats:
        """The dipoles that it adds to its period's density: the kept ones, for types I and II."""
        if self.components is None or self.type not in ("I", "II"):
            return np.empty((0, 3))
        return self.components.dipoles_mm[self.components.kept]


@dataclass(frozen=True, eq=False)
class Cluster:
    """Models that are active in the same periods, and their course around the foremost of these.

    Attributes
    ----------
    edges_s
        Of the time steps, from the trial's start, on the warped clock.
    courses
        Each model's mean probability in each step; NaN outside the recording.
    press_s, end_s
        The cohort's medians, on which every trial's press and end fall.
    p
        Among shuffles of the labels; None if its period comes too seldom for a test.
    """

    number: int
    period: str
    states: tuple[BrainState, ...]
    edges_s: Floats
    courses: Floats
    press_s: float
    end_s: float
    p: float | None = None

    @property
    def is_chance(self) -> bool:
        """Whether shuffled labels give as good a cluster."""
        return self.p is not None and self.p >= ALPHA

    @property
    def n_participants(self) -> int:
        return len({state.participant for state in self.states})


@dataclass(frozen=True, eq=False)
class Density:
    """A period's dipoles, and each voxel's share of them."""

    period: str
    dipoles_mm: Floats
    volume: NDArray[np.float32]


@dataclass(frozen=True)
class Region:
    """Adjoining voxels in which one group is denser, by the test of each voxel.

    Attributes
    ----------
    p_corrected
        The share of draws that differ as much anywhere as the groups do at this region's peak.
    """

    name: str
    denser_in: str
    peak_mm: tuple[float, ...]
    volume_cm3: float
    p: float
    p_corrected: float


@dataclass(frozen=True, eq=False)
class Difference:
    """The first group's density minus the second's, zero where the test finds no difference."""

    groups: tuple[str, str]
    n_dipoles: tuple[int, int]
    volume: NDArray[np.float32]
    regions: tuple[Region, ...]

    @property
    def name(self) -> str:
        return " minus ".join(self.groups)

    @property
    def survivors(self) -> list[Region]:
        """The regions that remain after correction for the number of voxels."""
        return [region for region in self.regions if region.p_corrected <= ALPHA]


@dataclass(frozen=True, eq=False)
class Embedding:
    """A t-SNE of the models' densities.

    Attributes
    ----------
    nearest
        For each model, the index of the one whose density is most like its own.
    """

    states: tuple[BrainState, ...]
    periods: tuple[str, ...]
    points: Floats
    nearest: NDArray[np.intp]


class TrialRow(NamedTuple):
    """One trial. Its times are seconds into its recording."""

    subject: str
    recording: str
    period: str
    start_s: float
    press_s: float
    end_s: float


@dataclass(frozen=True, eq=False)
class Findings:
    """Everything that ``rtsource states`` reports.

    Attributes
    ----------
    design
        How the periods were found, for a person to read.
    trials
        Every trial of every participant.
    unclustered
        The models that are never active.
    affine
        From the voxel indexes of every volume to MNI millimetres.
    """

    periods: tuple[str, ...]
    design: str
    trials: tuple[TrialRow, ...]
    clusters: tuple[Cluster, ...]
    unclustered: tuple[BrainState, ...]
    densities: tuple[Density, ...]
    differences: tuple[Difference, ...]
    affine: Floats
    embedding: Embedding | None
    simulated: bool
    warnings: tuple[str, ...]

    @property
    def clustered(self) -> list[BrainState]:
        """The models of all clusters."""
        return [state for cluster in self.clusters for state in cluster.states]

    def summary(self) -> dict[str, Any]:
        """Return the figures that the command prints."""
        fitted = [state.components for state in self.clustered if state.components]
        return {
            "participants": len({trial.subject for trial in self.trials}),
            "periods": self.periods,
            "models": len(self.clustered) + len(self.unclustered),
            "clusters": [
                {
                    "period": cluster.period,
                    "models": len(cluster.states),
                    "participants": cluster.n_participants,
                    "p": cluster.p,
                }
                for cluster in self.clusters
                if not cluster.is_chance
            ],
            "chance_clusters": sum(cluster.is_chance for cluster in self.clusters),
            "types": {name: sum(s.type == name for s in self.clustered) for name in TYPES},
            "components": sum(len(components.inside) for components in fitted),
            "dipoles": sum(len(density.dipoles_mm) for density in self.densities),
            "iclabel": any(components.classes is not None for components in fitted),
            "differences": {d.name: [r.name for r in d.survivors] for d in self.differences},
            "simulated": self.simulated,
            "warnings": self.warnings,
        }
