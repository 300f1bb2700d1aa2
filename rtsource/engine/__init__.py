"""The process that turns a stream into feedback."""
