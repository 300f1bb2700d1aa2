"""Offline trainers."""
