"""Real-time EEG neurofeedback."""

from rtsource._version import __version__

__all__ = ["__version__"]
