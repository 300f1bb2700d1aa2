"""The features that a config defines, from its tables to branches and formulas."""
