"""A table ``[personal.NAME]``. It gives no feature, but a value that other tables read."""

from functools import partial
from typing import ClassVar, Literal, Self

from pydantic import model_validator

from rtsource.core.stage import Stage
from rtsource.features.edges import band_in_words, resolve_hz
from rtsource.features.fitter import Fitter
from rtsource.features.kinds.kind import Definition, StageSource
from rtsource.features.kinds.measured import ElectrodeKind
from rtsource.features.settings import Edges, Range

_SHORTEST_TRIAL_S = 1.25
_LONGEST_TRIAL_S = 60.0
_WORDS = {
    "peak": "the person's own peak frequency",
    "ssd": "the person's own spatial filter (SSD) for the rhythm",
    "csp": "the person's own spatial filter (CSP) for the rhythm",
    "cfir": "the person's own cFIR filter for the rhythm",
}


class PersonalKind(ElectrodeKind):
    """A peak frequency or a filter that is fitted to each participant during a block.

    Attributes
    ----------
    channels
        The electrodes to use. [default: those of ``[bands]`` for ``peak`` and ``cfir``, and
        otherwise all the EEG]
    fit
        ``peak`` finds the frequency of the peak within the band. ``ssd`` finds the spatial filter
        in which the band stands out most from the frequencies beside it. ``csp`` finds the filter
        with the most power after the first of two ``cues``, compared with the second.
        ``cfir`` measures the spectrum, so that a band's cFIR filter can be fitted to it.
    block
        The name of the block whose clean EEG it is fitted to. Without one, it must be carried over
        from the person's earlier session.
    band_hz
        The band in which to look for the peak or the rhythm, as ``[low, high]``.
    cues
        For ``csp``: the labels of the two markers that announce the two conditions.
    after_cue_s
        For ``csp``: the part of each trial to use, in seconds after its cue.
    """

    needs_electrodes: ClassVar[bool] = False

    fit: Literal["peak", "ssd", "csp", "cfir"]
    block: str | None = None
    band_hz: Edges
    cues: tuple[str, str] | None = None
    after_cue_s: Range = (0.5, 3.5)

    @model_validator(mode="after")
    def _check_fit(self) -> Self:
        has_two_cues = len(set(self.cues or ())) == 2
        if has_two_cues != (self.fit == "csp"):
            raise ValueError('fit = "csp" needs two different cues, and no other fit takes any.')
        start_s, stop_s = self.after_cue_s
        if not 0 <= start_s <= stop_s - _SHORTEST_TRIAL_S <= _LONGEST_TRIAL_S:
            raise ValueError(
                f"after_cue_s must lie after the cue, and last from {_SHORTEST_TRIAL_S:g} to "
                f"{_LONGEST_TRIAL_S:g} s."
            )
        if self.is_filter and self.weights:
            raise ValueError("a filter is fitted over channels. Remove weights.")
        return self

    @property
    def is_filter(self) -> bool:
        """Whether its value is a spatial filter."""
        return self.fit in ("ssd", "csp")

    @property
    def defaults_to_whole_cap(self) -> bool:
        return self.is_filter

    def words(self) -> str:
        return f"{_WORDS[self.fit]} in {band_in_words(self.band_hz)}"

    def timing(self) -> str:
        return ""

    def definitions(self, name: str) -> dict[str, Definition]:
        return {}

    def build(self, source: StageSource) -> Stage:
        return Fitter(
            source.signal,
            source.name,
            fit=self.fit,
            block=self.block,
            cues=self.cues,
            after_cue_s=self.after_cue_s,
            derivation_for=partial(self.derivation_for, source),
            band_for=partial(resolve_hz, self.band_hz),
        )
