"""Coherence between two electrodes, and its imaginary part."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from rtsource.core.signal import Floats
from rtsource.features.derivation import Derivation
from rtsource.features.edges import band_in_words
from rtsource.features.kinds.spectral import SpectralKind
from rtsource.features.planting import LaggedRhythm, Planting, SharedRhythm
from rtsource.features.segments import Spectra, power_of
from rtsource.features.settings import BandHz


class _BetweenTwoChannels(SpectralKind):
    needs_every_channel: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check_two_channels(self) -> Self:
        if len(self.channels or ()) != 2:
            raise ValueError("coherence is between two channels. Name two.")
        return self


class CoherenceKind(_BetweenTwoChannels):
    """The magnitude-squared coherence between two ``channels``, averaged over ``band_hz``."""

    measure: Literal["coherence"] = "coherence"

    def words(self) -> str:
        return f"the coherence in {band_in_words(self.band_hz)}"

    def of_spectra(self, hz: Floats, spectra: Spectra) -> float:
        return float(np.mean(np.abs(_coherency(spectra)) ** 2))

    def make_planting(self, site: Derivation, band_hz: BandHz | None) -> Planting | None:
        assert band_hz
        return SharedRhythm(site, band_hz)


class ImaginaryCoherenceKind(_BetweenTwoChannels):
    """The size of the imaginary part of coherency, which volume conduction alone cannot raise."""

    measure: Literal["imaginary_coherence"] = "imaginary_coherence"

    def words(self) -> str:
        return f"the imaginary coherence in {band_in_words(self.band_hz)}"

    def of_spectra(self, hz: Floats, spectra: Spectra) -> float:
        return float(np.mean(np.abs(_coherency(spectra).imag)))

    def make_planting(self, site: Derivation, band_hz: BandHz | None) -> Planting | None:
        assert band_hz
        return LaggedRhythm(site.output(0), site.output(1), band_hz)


def _coherency(spectra: Spectra) -> Spectra:
    """Return the cross-spectrum over the geometric mean of the two powers, at each frequency."""
    product_of_powers = power_of(spectra).sum(axis=0).prod(axis=1)
    product_of_powers = np.where(product_of_powers > 0, product_of_powers, np.nan)
    cross_spectrum = (spectra[..., 0] * spectra[..., 1].conj()).sum(axis=0)
    return np.asarray(cross_spectrum * product_of_powers**-0.5)
