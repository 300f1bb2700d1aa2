"""Offline analyses of recordings and models."""
