"""The life of a node's process: start, spin, and a quiet end."""

import signal
import sys
import warnings
from importlib import import_module
from typing import Any

from ..errors import DropWarning, SlamError
from ..maths.threads import default_to_one_thread


class Stop:
    """Notes SIGINT and SIGTERM, so that a callback or a file is never left half done."""

    def __init__(self) -> None:
        self.requested = False
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._note)

    def _note(self, *_: Any) -> None:
        self.requested = True


def main(module: str) -> int:
    """Run a node's module, which has `run(stop)`."""
    stop = Stop()
    default_to_one_thread()
    warnings.simplefilter("ignore", DropWarning)  # the node logs each drop itself
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:  # rcl has printed the details
        print(f"error: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    try:
        import_module(f"{__package__}.{module}").run(stop)
    except (SlamError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    finally:
        rclpy.try_shutdown()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
    return 0
