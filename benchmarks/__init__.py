"""Measurements of jdnlp. Each command has --help.

python -m benchmarks.field      problems from across the field, beside other solvers
python -m benchmarks.compare    this checkout against another
python -m benchmarks.report     writes the performance page
python -m benchmarks.ablation   what each heuristic is worth
python -m benchmarks.cluster    the serial share of a solve, and a projection to many workers
asv run --python=same           the regression suites
"""
