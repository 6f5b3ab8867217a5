"""The `indoor` command."""

import typer

app = typer.Typer()
