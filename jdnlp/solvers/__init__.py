"""The only code that calls a solver. Forms go in, and frozen records come out."""
