"""Public recordings, for the tutorials, the benchmarks and the tests."""
