import sys

from hivlib.cli import main

sys.exit(main())
