"""The command line: argument parsing only. Nothing heavy is imported until a command runs."""

from bayesmort.cli.app import main

__all__ = ["main"]
