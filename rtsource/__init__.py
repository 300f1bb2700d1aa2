"""Real-time EEG neurofeedback. Research software, not a medical device.

The names in ``__init__.pyi`` are the public Python API; everything in the subpackages may change.
They load at first use, so that the command line starts at once.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
