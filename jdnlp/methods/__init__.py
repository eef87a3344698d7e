"""The frozen state, the pure steps, and the methods as compositions of steps."""
