"""The `backhaul` command."""

import typer

app = typer.Typer()
