import sys
from typing import Annotated

import typer

from firmup_domain.errors import UserError
from firmup_fix.dictionary import venue_dictionary_xml


def command(
    version: Annotated[str, typer.Argument(help="FIX.4.2 or FIX.4.4")] = "FIX.4.4",
    fix: Annotated[str | None, typer.Option(help="The same, as an option.")] = None,
) -> None:
    """Print the dictionary that the gateway enforces, in QuickFIX's XML format."""
    digits = "".join(filter(str.isdecimal, fix or version))
    if digits not in ("42", "44"):
        raise UserError(f"there is no dictionary for {fix or version}; there are FIX.4.2 and FIX.4.4")
    sys.stdout.write(venue_dictionary_xml(f"FIX.4.{digits[1]}"))
