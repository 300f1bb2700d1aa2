"""Band features, and the rules that turn a feature into feedback."""
