"""The blocks of a session, and the rules that turn a feature into feedback."""
