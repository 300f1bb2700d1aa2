"""The bench: trying a protocol on recordings, before anybody sits in the chair."""
