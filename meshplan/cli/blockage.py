"""The `los-probability` and `availability` commands."""

import typer

app = typer.Typer()
