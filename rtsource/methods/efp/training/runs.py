"""From scans to runs of features and targets. The user is told of whatever is left out."""

import logging
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rtsource.core.errors import DataError
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.progress import Progress
from rtsource.core.signal import Floats
from rtsource.io.recording import Recording
from rtsource.methods.efp.file import at_rate
from rtsource.methods.efp.maths.bands import (
    Band,
    aligned_with_rhythms,
    equal_area_bands,
    highest_frequency,
    log_spectrum,
)
from rtsource.methods.efp.maths.dataset import RHYTHMS, Run
from rtsource.methods.efp.maths.features import Features
from rtsource.methods.efp.maths.folds import Indices
from rtsource.methods.efp.maths.target import find_spikes, nuisance_basis, remove_nuisance
from rtsource.methods.efp.training.features import LivePath
from rtsource.methods.efp.training.gaps import ScannerClock
from rtsource.methods.efp.training.scanner import (
    gaps_beside_short_stretches,
    has_gradient_artifact,
    without_scanner_artifacts,
)
from rtsource.methods.efp.training.scans import Scan, check_target, people_of
from rtsource.methods.efp.training.settings import EfpTraining
from rtsource.methods.efp.training.timing import Note, trigger_times, volume_times
from rtsource.pipeline.offline import preprocess
from rtsource.quality.settings import Screening

logger = logging.getLogger(__name__)

LEAST_RUN_VOLUMES = 10

_MOST_SPECTRA = 16  # runs whose spectra place the bands
_SPECTRUM_S = 300.0


@dataclass(frozen=True)
class TimedScan:
    """A scan that has passed its checks.

    Attributes
    ----------
    span_s
        The part of the EEG that is used.
    volumes, times_s, target
        The numbers of the volumes that are used, their times within that part, and their BOLD
        signal less drifts and confounds.
    cleaning_triggers_s
        The volume triggers, if the scanner's artifacts are to be removed.
    """

    scan: Scan
    span_s: tuple[float, float]
    volumes: Indices
    times_s: Floats
    target: Floats
    cleaning_triggers_s: Floats | None

    def eeg(self, note: Note) -> Recording:
        """Return the EEG that is used. Cleaning it is costly, and takes much memory to hold."""
        eeg = self.scan.eeg
        if self.cleaning_triggers_s is not None:
            eeg = without_scanner_artifacts(eeg, self.cleaning_triggers_s, note)
        return eeg.crop(*self.span_s)


def time_scan(scan: Scan, settings: EfpTraining, note: Note) -> TimedScan:
    """Check a scan, place its volumes in its EEG, and clean its target. This reads little EEG."""
    check_target(scan)
    eeg = scan.eeg
    tr_s = settings.tr_s
    clock = ScannerClock(scan.gaps_s, eeg.sfreq)
    triggers = trigger_times(eeg, settings.trigger, tr_s=tr_s, clock=clock, note=note)
    scanner_times, n_dropped = volume_times(
        scan,
        triggers,
        tr_s=tr_s,
        clock=clock,
        n_dropped=settings.drop,
        extra_triggers=settings.extra_triggers,
        note=note,
    )
    scanner_times = scanner_times + scan.slice_time_s
    times = clock.to_recorded(scanner_times)
    triggers = clock.to_recorded(triggers)

    if scan.unsteady > n_dropped:
        note(f"{scan.bold_name}: its confounds mark {scan.unsteady} first volumes as unsteady.")
    start_s = settings.start_s or 0.0
    stop_s = min(settings.stop_s or np.inf, eeg.duration_s)
    is_steady = np.arange(len(times)) >= max(n_dropped, scan.unsteady)
    volumes = np.flatnonzero(is_steady & (times >= start_s) & (times <= stop_s))
    after_gaps = clock.lacks_history(scanner_times[volumes])
    if after_gaps.any():
        note(f"{eeg.name} has gaps, so the {after_gaps.sum()} volumes after them are left out.")
        volumes = volumes[~after_gaps]
    if len(volumes) >= LEAST_RUN_VOLUMES:
        volumes = _uncensored(scan, volumes, settings, note)
    if len(volumes) < LEAST_RUN_VOLUMES:
        raise DataError(
            f"Only {len(volumes)} of the {len(times)} volumes of {scan.bold_name} can be used, and "
            f"a run needs {LEAST_RUN_VOLUMES}. Leave it out, or change `drop=`, `max_fd_mm=`, "
            "`start_s=` or `stop_s=`."
        )

    clean = settings.clean_scanner
    if clean is None:
        clean = has_gradient_artifact(eeg, triggers)
    unbridged = {sample for sample in eeg.breaks if sample not in scan.gaps_s}
    if clean:
        unbridged |= gaps_beside_short_stretches(eeg, triggers)
    gaps_s = np.divide(sorted(unbridged), eeg.sfreq)
    is_by_triggers = scan.onset_s is None and len(triggers) > 0
    volumes = _longest_unbroken(eeg, volumes, times, gaps_s, is_by_triggers=is_by_triggers)
    for gap_s in gaps_s:
        if gap_s <= times[volumes[0]]:
            start_s = max(start_s, gap_s)
        elif gap_s < times[-1]:
            stop_s = min(stop_s, gap_s)
    return TimedScan(
        scan=scan,
        span_s=(start_s, stop_s),
        volumes=volumes,
        times_s=times[volumes] - start_s,
        target=_clean_target(scan, volumes, tr_s),
        cleaning_triggers_s=triggers if clean else None,
    )


def _longest_unbroken(
    eeg: Recording, volumes: np.ndarray, times_s: Floats, gaps_s: Floats, *, is_by_triggers: bool
) -> np.ndarray:
    """Return the volumes of the longest stretch that has none of these gaps in its EEG.

    Their lengths are not taken into account, so after one, only triggers can place a volume.
    """
    gaps_s = gaps_s[(times_s[0] < gaps_s) & (gaps_s < times_s[volumes[-1]])]
    if not len(gaps_s):
        return volumes
    stretches = np.split(volumes, np.searchsorted(times_s[volumes], gaps_s))
    kept = max(stretches, key=len) if is_by_triggers else stretches[0]
    found = f"{eeg.name} has a gap at {gaps_s[0]:.1f} s, within the scan."
    if not is_by_triggers:
        found += " Without triggers, later volumes cannot be placed."
    if len(kept) < LEAST_RUN_VOLUMES:
        raise DataError(
            f"{found} That leaves {len(kept)} volumes in a row, and a run needs "
            f"{LEAST_RUN_VOLUMES}. Leave it out."
        )
    logger.warning("%s Only %d of its %d volumes are used.", found, len(kept), len(volumes))
    return kept


def bands_and_covariance(
    scans: Sequence[TimedScan], preprocessing: Preprocessing
) -> tuple[tuple[Band, ...], Floats]:
    """Return the bands that the mean log spectrum gives, and the channels' covariance."""
    highest_hz = highest_frequency(min(timed.scan.eeg.sfreq for timed in scans))
    spectra = []
    covariances = []
    stride = math.ceil(len(scans) / _MOST_SPECTRA)
    for timed in scans[::stride]:
        # Its cleaning is noted once, when the features are computed.
        eeg = timed.eeg(note=lambda _: None)
        eeg = eeg.crop(max(timed.times_s[0], 0)).crop(0, _SPECTRUM_S)
        signal, samples = preprocess(eeg, at_rate(preprocessing, eeg.sfreq))
        spectra.append(log_spectrum(samples, signal.sfreq, highest_hz))
        # A difference over this lag stresses alpha and beta over blinks.
        lag = max(1, round(signal.sfreq / 30))
        changes = 1e6 * (samples[lag:] - samples[:-lag])
        covariances.append(changes.T @ changes / len(changes))
    bands = aligned_with_rhythms(equal_area_bands(np.mean(spectra, axis=0)))
    return bands, np.mean(covariances, axis=0)


def extract_runs(
    scans: Sequence[TimedScan],
    *,
    preprocessing: Preprocessing,
    electrodes: tuple[str, ...],
    bands: tuple[Band, ...],
    exponent: float,
    screening: Screening,
    note: Note,
    progress: Progress,
) -> tuple[list[Run], list[str]]:
    """Return each scan's live features, and the electrodes that were bad for most of the time."""
    people = people_of(timed.scan for timed in scans)
    make = partial(Features, electrodes=electrodes, bands=(*bands, *RHYTHMS), exponent=exponent)
    runs = []
    bad_s: Counter[str] = Counter()
    total_s = 0.0
    closed_s = 0.0
    for number, timed in enumerate(scans):
        progress("Computing features", number / len(scans))
        eeg = timed.eeg(note)
        path = LivePath(eeg, preprocessing, electrodes, screening)
        features = path.run(make).reshape(-1, len(electrodes), len(bands) + len(RHYTHMS))
        person = people.index(timed.scan.subject)
        runs.append(Run(features.astype(np.float32), timed.times_s, timed.target, person))
        usable = len(runs[-1].usable_volumes(bands))
        if usable < LEAST_RUN_VOLUMES:
            raise DataError(
                f"Only {usable} volumes of {timed.scan.bold_name} have 12 s of usable EEG before "
                f"them, and a run needs {LEAST_RUN_VOLUMES}. {eeg.name} has artifacts or bad "
                f"channels for {path.closed_s:.0f} of its {eeg.duration_s:.0f} s. Check its unit "
                "and its `trigger=`, or leave it out."
            )
        if path.closed_s > eeg.duration_s / 2:
            note(f"{eeg.name} has artifacts for {path.closed_s:.0f} of its {eeg.duration_s:.0f} s.")
        bad_s.update(path.bad_s)
        total_s += eeg.duration_s
        closed_s += path.closed_s
    note(f"The artifact gate was closed for {closed_s / total_s:.0%} of {total_s:.0f} s of EEG.")
    return runs, [name for name in electrodes if bad_s[name] > total_s / 2]


def _uncensored(scan: Scan, volumes: Indices, settings: EfpTraining, note: Note) -> Indices:
    """Return the volumes without those that have a spike or too much motion."""
    censored = find_spikes(scan.bold[volumes], settings.tr_s)
    if scan.displacement_mm is not None:
        limit_mm = settings.max_fd_mm
        usual_mm = np.median(scan.displacement_mm)
        if usual_mm > limit_mm:
            limit_mm = 3 * usual_mm
            note(
                f"{scan.bold_name}: most volumes move {usual_mm:.2g} mm, so only those over three "
                "times that are censored. Check that its rotations are in radians."
            )
        moved = scan.displacement_mm > limit_mm
        # Motion spoils the next volume too, whose spins were excited in another place.
        follows_motion = np.append(False, moved[:-1])
        censored |= (moved | follows_motion)[volumes]
    if censored.any():
        note(f"{scan.bold_name}: {censored.sum()} volumes are censored, for motion or spikes.")
    return volumes[~censored]


def _clean_target(scan: Scan, volumes: Indices, tr_s: float) -> Floats:
    """Return the BOLD signal at these volumes, less its drifts and confounds."""
    basis = nuisance_basis(volumes, tr_s, scan.confounds_at(volumes))
    target = remove_nuisance(scan.bold[volumes], basis)
    if 2 * basis.shape[1] > len(volumes):
        raise DataError(
            f"{scan.bold_name} has {len(volumes)} volumes to use, too few for {basis.shape[1]} "
            "confounds and drifts. Choose fewer with `confounds=`."
        )
    if target.std() <= 1e-9 * np.abs(scan.bold[volumes]).max():
        raise DataError(
            f"The {len(volumes)} volumes used of {scan.bold_name} are constant once drifts and "
            "confounds are removed. Check the region, and that it is not among the confounds."
        )
    return target
