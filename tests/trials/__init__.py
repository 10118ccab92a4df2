"""Random rigs and the trials run on them. The tests run a few seeds, and benchmarks/ runs thousands."""
