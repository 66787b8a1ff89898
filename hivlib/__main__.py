import sys

from hivlib.cli import start

sys.exit(start())
