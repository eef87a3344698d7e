"""What a solve found, in the user's terms.

It takes a problem and a last state, and gives a `Result` with its tables and explanations.
"""
