"""The test suite, with the fixtures that benchmarks/ also uses."""
