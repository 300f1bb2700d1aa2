"""The feature of own-feature.toml."""


def spread(window, signal):
    """Return the standard deviation in µV. ``window`` is (n_samples, n_channels), in volts."""
    return 1e6 * float(window.std())
