"""Source estimation with a Kalman filter, after Giraldo and others (2012).

The currents ``x`` on the cortex are modelled as damped oscillators, each coupled to its
neighbours, and the EEG ``y`` as their image through the lead field ``M``, plus noise::

    x[t] = (a1 + b1 L) x[t-1] + a2 x[t-2] + driving noise
    y[t] = M x[t] + sensor noise

``L`` is the Laplacian of the cortical mesh. A Kalman filter estimates ``x`` from the EEG so far.
With 15,000 currents that would be far too slow, so the model is first reduced to a few hundred
patterns of current, called modes.

The modules, in the order in which to read them:

dynamics
    The oscillation: ``a1``, ``b1`` and ``a2``.
model
    The reduction to modes.
filter, smoother
    From EEG to modes: live, and offline.
readout
    From modes to sources and regions.
weights, background, learning
    What is learnt from a person's EEG.
design, offline
    All of that put together: for the live stage, and as an inverse method.
"""
