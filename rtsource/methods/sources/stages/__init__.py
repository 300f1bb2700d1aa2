"""The live stages."""
