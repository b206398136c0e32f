import asyncio
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from firmup.scenario.run import run_files
from firmup.scenario.simulated import SimulatedStage


def command(
    files: Annotated[
        list[Path] | None, typer.Argument(help="Files or folders. By default, the shipped scenarios.")
    ] = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show only the steps that fail.")] = False,
) -> None:
    """Check scenarios against the services' logic, in one process, on a virtual clock."""
    if not asyncio.run(run_files(files or [], lambda scenario: nullcontext(SimulatedStage(scenario)), quiet)):
        raise typer.Exit(1)
