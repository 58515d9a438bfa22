"""Loads the slow libraries ahead of the work, in a Spark that we start ourselves."""
