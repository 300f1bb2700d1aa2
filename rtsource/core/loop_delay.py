"""What a measurement of the whole loop has found on one computer and amplifier."""

from typing import Literal, TypeAlias

from pydantic import Field

from rtsource.core.settings import Settings

Sense: TypeAlias = Literal["click", "flash"]


class SenseDelay(Settings):
    """The delays of the display's sound, or of its picture.

    Attributes
    ----------
    measured
        The date of the measurement.
    delay_s, jitter_s, longest_s
        The time from a sample of EEG until the display's answer to it is heard or seen: its
        median, its standard deviation and its 95th percentile. A feature's own delay comes on top.
    offset_s, offset_jitter_s
        How long after its announced moment a stimulus shows in the recording: the median and the
        standard deviation.
    n_trials
        The number of clicks or flashes that were found.
    simulated
        Whether the amplifier was simulated.
    """

    measured: str
    delay_s: float = Field(ge=0, le=1)
    jitter_s: float = Field(ge=0)
    longest_s: float = Field(ge=0, le=1)
    offset_s: float = Field(ge=-1, le=1)
    offset_jitter_s: float = Field(ge=0)
    n_trials: int
    simulated: bool = False


class LoopDelay(Settings):
    """The measured delays of the computer and the amplifier. Each session fills this in.

    Attributes
    ----------
    click, flash
        Those of the sound, and those of the picture, if they were measured.
    """

    click: SenseDelay | None = None
    flash: SenseDelay | None = None

    def of(self, sense: Sense) -> SenseDelay | None:
        """Return the delays of one sense."""
        return self.click if sense == "click" else self.flash

    def describe(self) -> str:
        """Say what was measured, in whole sentences."""
        sentences = []
        for what, found in (("sound", self.click), ("picture", self.flash)):
            if found is None:
                sentences.append(f"The delay of the display's {what} was not measured.")
                continue
            how = f"measured on {found.measured}"
            if found.simulated:
                how += " with a simulated amplifier"
            sentences.append(
                f"From the scalp to the display's {what} took {1000 * found.delay_s:.0f} ms, with "
                f"an SD of {1000 * found.jitter_s:.0f} ms ({how})."
            )
        return " ".join(sentences)
