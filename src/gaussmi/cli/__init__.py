"""The commands, and what they print."""

from gaussmi.cli.command_line import commands, main

__all__ = ["commands", "main"]
