"""Allocation and blinding of controlled studies."""
