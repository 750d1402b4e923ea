"""Run a command, and turn whatever ends it into one message and an exit status."""

import contextlib
import gc
import os
import sys
import warnings
from collections.abc import Sequence

from tvar_jax._command import cache, interrupt, messages
from tvar_jax._support import InputError

_REFUSED = 2
_INTERRUPTED = 130
_PIPE_CLOSED = 141
_OBJECTS_BETWEEN_COLLECTIONS = 500_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run `tvar-jax` with these arguments, and return its exit status.

    Without `argv` this is the whole program: it reads `sys.argv`, handles signals and turns on
    the cache of compiled programs. With `argv` it leaves the calling process as it found it.
    """
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = messages.warning_printer()
        if argv is None:
            stack.enter_context(interrupt.ending_promptly())
            messages.tolerate_any_text()
            # Imports and figures leave little garbage, and looking for it takes a fifth of a run.
            gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
            stack.callback(gc.freeze)
        try:
            # Slow imports wait until Ctrl-C is handled.
            from tvar_jax._command.parser import parse

            arguments = parse(sys.argv[1:] if argv is None else argv)
            if argv is None:
                stack.enter_context(cache.keeping_programs())
            # The jobs load pandas, which --help and a mistyped flag should not wait for.
            from tvar_jax._command import jobs

            getattr(jobs, arguments.command)(arguments)
            sys.stdout.flush()
        except SystemExit as request:
            return int(request.code or 0)
        except KeyboardInterrupt:
            return _INTERRUPTED
        except BrokenPipeError:
            # Python flushes standard output once more at exit, and would complain of the pipe.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _PIPE_CLOSED
        except (InputError, OSError, MemoryError, RuntimeError) as error:
            if (message := messages.explain(error)) is None:
                raise
            messages.report("error", message)
            return _REFUSED
    return 0
