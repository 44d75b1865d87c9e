"""The commands. Each builds its problem, solves it and shows the result, in three steps that stand apart."""

from femgrass.cli.group import main

__all__ = ["main"]
