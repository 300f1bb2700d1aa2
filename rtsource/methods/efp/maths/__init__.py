"""The EEG finger-print: features, regression and validation. Arrays in and arrays out.

A finger-print (Meir-Hasson and others, 2014) predicts a region's BOLD signal from EEG alone. It is
a weighted sum of the last 12 s of energy, in ten bands, at one electrode or a few. The weights are
fitted by ridge regression to EEG and fMRI that were recorded together.

The modules, in the order in which to read them:

model
    The finger-print itself.
bands, stockwell, features
    From EEG to band energies.
target, drift, dataset
    The BOLD signal and the features without their slow drift, and the rows of the regression.
folds, priors, ridge, selection
    Nested cross-validation, and the choices that are made inside it.
chance, baselines
    What chance and simpler models would score.
choice, final
    Whether a simpler model wins, and the print that is saved.
fit
    All of that put together.
reference
    The print on a smaller cap.
"""
