"""The HTTP API, the operator's dashboard and the participant's display."""
