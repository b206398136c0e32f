"""`python -m firmup.stack` fetches Kafka now, so that the first `firmup up` need not."""

import sys

from firmup_domain.errors import UserError

from .kafka import java_command

try:
    java_command()
except UserError as error:
    sys.exit(f"firmup: {error}")
