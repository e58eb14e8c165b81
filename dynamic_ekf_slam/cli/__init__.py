"""The `dynamic-ekf-slam` command."""

import io
import os
import sys
from collections.abc import Sequence

from ..errors import SlamError
from ..formats.notices import noticing
from ..maths.threads import default_to_one_thread
from .signals import handling, leave


def main(arguments: Sequence[str] | None = None) -> int:
    default_to_one_thread()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console may lack χ, or the letters of an id
            stream.reconfigure(errors="backslashreplace")
    try:
        from .arguments import parser  # imports NumPy, which must come after the threads are set

        options = parser().parse_args(arguments)
        with noticing(lambda text: print(f"warning: {text}", file=sys.stderr)), handling(leave):
            options.command(options)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except SlamError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"error: {place}{error.strerror or error}", file=sys.stderr)
        return 1
    except MemoryError:
        print("error: out of memory; try a shorter or thinner input", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
