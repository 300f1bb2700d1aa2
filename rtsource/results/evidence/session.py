"""All the evidence of one session."""

from rtsource.features.settings import FittedValues
from rtsource.results.eeg import SessionEeg
from rtsource.results.evidence.comparison import FEWEST_SWITCHES, plan_comparisons
from rtsource.results.evidence.regulation import Regulation, assess_regulation
from rtsource.results.evidence.spectra import Spectra, measure_spectra
from rtsource.results.trace import Trace
from rtsource.results.trained import describe_trained
from rtsource.store.reader import RecordedSession


def assess_session(
    session: RecordedSession, trace: Trace, personal: FittedValues, *, main_only: bool = False
) -> list[Regulation]:
    """Return the evidence for each trained feature and kind of block, the main one first.

    ``personal`` are the values that the trace's features have. A sealed session has no evidence,
    since that would follow the feature.
    """
    if session.sealed:
        return []
    comparisons = plan_comparisons(trace)
    if main_only:
        comparisons = comparisons[:1]

    eeg = SessionEeg(session, trace)
    spectra: dict[str, Spectra | None] = {}
    regulations: list[Regulation] = []
    for comparison in comparisons:
        feature = describe_trained(
            comparison.formula, trace.protocol, session.record.layout, personal
        )
        # In a scanner, the raw EEG is all artifact, and its spectra would say nothing.
        if feature.label not in spectra and trace.protocol.scanner is None:
            spectra[feature.label] = measure_spectra(eeg, trace, feature)
        # The blocks before a transfer block have already shown how this EEG drifts.
        knows_drift = comparison.kind == "transfer" and any(r.evidence.test for r in regulations)
        regulation = assess_regulation(
            trace,
            comparison,
            feature,
            spectra.get(feature.label),
            fewest_switches=1 if knows_drift else FEWEST_SWITCHES,
        )
        regulations.append(regulation)
    return regulations
