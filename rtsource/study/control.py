"""Whether a control feature's feedback would look like the real one's."""

from collections.abc import Iterator

from rtsource.features.settings import THETA_ALPHA_FEATURES
from rtsource.protocol.formula import Formula
from rtsource.protocol.scales import resolve_scale
from rtsource.results.trace import ProtocolSettings


def control_mistakes(protocol: ProtocolSettings, control: str) -> Iterator[str]:
    """Yield whatever would set a control arm apart."""
    feedback = protocol.feedback
    own = Formula(control)
    real = Formula(feedback.feature)
    if set(own.inputs) == set(real.inputs):
        yield f"The control {control} is the trained feature itself. Choose another."
    ours, theirs = (sorted(set(_makings(protocol, formula))) for formula in (own, real))
    if ours != theirs:
        yield (
            f"The control {control} has {' and '.join(ours)}, and {real.label} has "
            f"{' and '.join(theirs)}, so their feedback would move differently. Give both the same "
            "filter, window and delay."
        )
    if resolve_scale(feedback, protocol.has_baseline).range or feedback.crossover is not None:
        yield (
            "feedback.scale: a fixed range or a crossover suits one feature alone. Use "
            '"personal", "baseline" or "recent".'
        )
    thresholds = [feedback.threshold, *(period.threshold for period in protocol.scored)]
    if any(threshold and threshold.kind == "fixed" for threshold in thresholds):
        yield (
            "feedback.threshold: a fixed one suits one feature alone. Use a share, a percentile or "
            "an adaptive one."
        )
    if feedback.chimes or feedback.plugin or any(period.feature for period in protocol.scored):
        yield "feedback: chimes, plug-ins and blocks' own features would stay real. Yoke the sham."


def _makings(protocol: ProtocolSettings, formula: Formula, depth: int = 0) -> Iterator[str]:
    """Yield the filter, window and delay of each feature that a formula rests on, in words."""
    for name in formula.inputs:
        band = protocol.bands.extra.get(name)
        table = protocol.features.get(name)
        if name in THETA_ALPHA_FEATURES:
            yield f"a butterworth filter with a window of {protocol.bands.window_s:g} s"
        elif band:
            window_s = (band.filter != "cfir") if band.window_s is None else band.window_s
            delay_s = 0.1 if band.delay_s is None else band.delay_s
            delay = f" and a delay of {delay_s:g} s" * (band.filter == "cfir")
            yield f"a {band.filter} filter with a window of {window_s:g} s{delay}"
        elif table and table.formula:
            if depth < len(protocol.features):  # a circle is reported elsewhere
                yield from _makings(protocol, Formula(table.formula), depth + 1)
        elif table:
            yield f"the measure {table.measure or 'python'} with a window of {table.length_s:g} s"
        elif name not in protocol.personal:
            yield f"the estimator behind {name.partition('_')[0]}"
