"""From labelled trials to a model file."""
