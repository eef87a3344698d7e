"""What jdnlp raises."""


class ModelError(ValueError):
    """A mistake in a model, its data or a file. The message names the variable, row or scenario."""
