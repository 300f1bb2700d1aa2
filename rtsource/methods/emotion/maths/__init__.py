"""Decoding a state from a window of EEG, and validating that. Arrays in and arrays out.

A window is turned into a few series: the electrodes', or those of active regions of the cortex.
One of two classifiers then decides. That of Padilla-Buriticá and others (2016) takes 45 features of
each series to a support vector machine. The other takes the series' covariance to ridge regression.

The modules, in the order in which to read them:

targets, settings, windows
    What is decoded, the choices of a training, and keeping artifacts out.
regions
    From electrodes to regions.
features, relevance, svm
    The paper's classifier.
tangent, ridge
    The classifier of covariances.
decoder
    A trained decoder, as it runs live.
design, representations, comparison, validation
    Folds and shuffled labels, what each method makes of a fold, and the held-out scores.
"""
