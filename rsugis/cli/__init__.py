"""The command line: its flags, its commands, and what it prints."""

from rsugis.cli.flags import main

__all__ = ["main"]
