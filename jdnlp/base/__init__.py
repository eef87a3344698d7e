"""What every layer shares: errors, statuses, tolerances, the budgets of time and work, and checks of input.

It takes plain values and text, and knows nothing of problems.
"""
