"""The `csmc-gym` command: parsing and printing only."""

from csmc_cli.app import main

__all__ = ["main"]
