"""All the evidence of one session."""

from dataclasses import replace

from rtsource.features.settings import FittedValues
from rtsource.results.account import read_account
from rtsource.results.delivery import Delivered, only_received
from rtsource.results.eeg import SessionEeg
from rtsource.results.evidence.comparison import FEWEST_SWITCHES, plan_comparisons
from rtsource.results.evidence.regulation import Regulation, assess_regulation
from rtsource.results.evidence.spectra import Spectra, measure_spectra
from rtsource.results.trace import Trace
from rtsource.results.trained import describe_trained
from rtsource.store.reader import RecordedSession

_UNRECEIVED = (
    "For most of its time nothing was receiving the feedback, and that time does not count. Open "
    "the display, or connect your client, before the first feedback block."
)


def assess_session(
    session: RecordedSession, trace: Trace, personal: FittedValues, *, main_only: bool = False
) -> list[Regulation]:
    """Return the evidence for each trained feature and kind of block, the main one first.

    ``personal`` are the values that the trace's features have. A sealed session has no evidence,
    since that would follow the feature. Feedback that nothing received is left out.
    """
    if session.sealed:
        return []
    delivered = read_account(session).delivered
    trace = only_received(trace, delivered)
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
        if comparison.kind == "feedback":
            regulation = _blaming_the_delivery(regulation, delivered)
        regulations.append(regulation)
    return regulations


def _blaming_the_delivery(regulation: Regulation, delivered: Delivered | None) -> Regulation:
    """If there is no test and most of the feedback went nowhere, give that as the reason."""
    if delivered is None or not regulation.evidence.obstacle:
        return regulation
    if delivered.unreceived_s <= delivered.feedback_s / 2:
        return regulation
    return replace(regulation, evidence=replace(regulation.evidence, obstacle=_UNRECEIVED))
