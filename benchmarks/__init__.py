"""`asv run --python=same` runs the suites, and `python -m benchmarks.report` writes the performance page."""
