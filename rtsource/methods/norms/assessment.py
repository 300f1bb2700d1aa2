"""What :func:`rtsource.assess` returns."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rtsource.core.errors import ConfigError
from rtsource.core.signal import Floats
from rtsource.methods.norms.analysis.findings import Findings, as_plain_values
from rtsource.methods.norms.maths.bands import HZ
from rtsource.methods.norms.report.words import answer
from rtsource.methods.norms.settings import Eyes, eyes_in_words
from rtsource.report.page import check_page_path

if TYPE_CHECKING:
    from rtsource.report.page import Page


class Assessment:
    """The description of a resting recording. :func:`assess` makes one.

    Attributes
    ----------
    findings
        All that was found, in the form that the page is made from.
    caveat
        What must be said wherever the z-scores are shown; empty if nothing.

    Examples
    --------
    >>> raw, _ = rtsource.simulate_raw(40, channels=["F3", "F4", "O1", "O2"], sfreq=125)
    >>> assessment = rtsource.assess(raw)
    >>> hz, density = assessment.spectra()
    >>> density.shape == (len(hz), len(assessment.channels))
    True
    """

    def __init__(self, findings: Findings, caveat: str) -> None:
        self.findings = findings
        self.caveat = caveat

    def __repr__(self) -> str:
        states = " and ".join(map(eyes_in_words, self.findings.resting.states))
        return f"<Assessment of {self.findings.resting.name}, {states}>"

    @property
    def channels(self) -> tuple[str, ...]:
        """The electrodes that were assessed."""
        return self.findings.resting.channels

    def summary(self) -> dict[str, Any]:
        """Return the findings as plain values, as ``rtsource assess --json`` prints them."""
        values = as_plain_values(self.findings)
        return {"answer": answer(self.findings), **values, "caveat": self.caveat}

    def spectra(self, eyes: Eyes | None = None) -> tuple[Floats, Floats]:
        """Return the frequencies, and each channel's spectrum as ``(n_hz, n_channels)`` µV²/Hz.

        A channel with too little clean EEG is NaN. If the recording has both states of the eyes,
        the default is closed.
        """
        states = self.findings.resting.states
        if eyes is not None and eyes not in states:
            held = " and ".join(map(eyes_in_words, states))
            raise ConfigError(f"The recording has {held}, so `eyes=` cannot be {eyes!r}.")
        return HZ.copy(), np.array(states[eyes or self.findings.main_state].density)

    def html(self) -> str:
        """Return the page, which needs no other file."""
        return self._page.html()

    def write_page(self, path: str | Path) -> None:
        """Write the page, whole or not at all."""
        check_page_path(Path(path))
        self._page.save(path)

    @cached_property
    def _page(self) -> "Page":
        from rtsource.methods.norms.report.assessment import assessment_page

        return assessment_page(self.findings, self.caveat)
