"""With this folder on PYTHONPATH, a worker says where it runs, and stalls after two chunks while $GATE/shut exists.

So a test can break things in the middle of a study, however fast or busy the machine is.
"""

import os
import socket
import sys
import time

_written = []


def _stall(event, arguments):
    if event in ("os.link", "os.rename") and f"{os.sep}solution{os.sep}c." in str(arguments[1]):
        store = os.path.basename(os.path.dirname(os.path.dirname(arguments[1])))
        open(f"{os.environ['GATE']}/{store}@{socket.gethostname()}", "w").close()
        _written.append(arguments[1])
        while len(_written) > 2 and os.path.exists(f"{os.environ['GATE']}/shut"):
            time.sleep(0.2)


sys.addaudithook(_stall)
