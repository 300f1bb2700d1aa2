"""AMICA: a mixture of ICA models, its likelihood and its fit. Arrays in and arrays out.

ICA unmixes EEG into independent sources. AMICA (Palmer and others, 2008) fits several such models
at once, and gives each sample a probability under each. A model then tends to stand for one state
of the brain, and its probability says when that state is present.

The modules, in the order in which to read them:

model
    The parameters, and what follows from them.
likelihood, adapt
    Using a fitted model live, and on another day.
start, size
    Whitening, the number of components, and the mixture that a fit starts from.
statistics, update, optimiser
    One pass over the data, the step that follows from it, and the loop around both.
describe
    What a fitted mixture says about its training data.
kernels, lanes
    The compiled inner loops, and the vector type that they are written in.
"""
