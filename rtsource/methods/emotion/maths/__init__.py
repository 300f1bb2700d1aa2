"""Regions, features, classifiers and their validation. Arrays in and arrays out."""
