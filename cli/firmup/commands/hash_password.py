"""`firmup hash-password`."""

import sys

import typer

from firmup_domain.errors import UserError
from firmup_domain.passwords import hash_password


def command() -> None:
    """Print a password's hash, for password_hash in the configuration. Asks for it, or reads standard input."""
    if sys.stdin.isatty():
        password = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        try:
            password = sys.stdin.buffer.read(4096).decode("utf-8-sig").strip("\r\n")
        except UnicodeError:
            raise UserError("the password is not UTF-8 text") from None
    if not password:
        raise UserError("the password is empty")
    if len(password) > 1024 or not password.isprintable():
        raise UserError("a password is one line of up to 1,024 printable characters")
    print(hash_password(password))
