"""Find rules that no test checks: plant small faults, and see whether the tests notice."""
