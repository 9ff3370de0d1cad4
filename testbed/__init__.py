"""The simulated plants, peers and trials that the tests and the benchmarks share."""
