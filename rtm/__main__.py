import sys

from rtm.cli import console

sys.exit(console())
