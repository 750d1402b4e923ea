"""End at once on Ctrl-C, even in the middle of a long matrix product or compilation.

Python acts on a signal only between bytecodes, and drops a KeyboardInterrupt that lands in a
garbage collector's callback. So a thread waits for the signal, tidies up and ends the process.
"""

import contextlib
import gc
import os
import shutil
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator

from tvar_jax._command import staging

_STOP = b"\0"


@contextlib.contextmanager
def ending_promptly() -> Iterator[None]:
    """While this lasts, SIGINT or SIGTERM ends the process with status 128 plus its number."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    # A shell has background jobs ignore Ctrl-C, and that choice stands.
    usual = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    taken = [number for number, handler in usual.items() if signal.getsignal(number) == handler]
    # Windows can wake only a socket, not a pipe.
    receiver, sender = socket.socketpair()
    with receiver, sender:
        sender.setblocking(False)
        watcher = threading.Thread(target=_watch, args=(receiver, taken), daemon=True)
        watcher.start()
        earlier = signal.set_wakeup_fd(sender.fileno())
        for number in taken:
            signal.signal(number, lambda *_: None)
        try:
            yield
        finally:
            for number in taken:
                signal.signal(number, usual[number])  # type: ignore[arg-type]
            signal.set_wakeup_fd(earlier)
            sender.send(_STOP)
            watcher.join()


def _watch(receiver: socket.socket, numbers: list[signal.Signals]) -> None:
    while (received := receiver.recv(1)) != _STOP:
        if received[0] in numbers:
            staging.abandon()
            _remove_temporary_folders()
            if sys.stderr.isatty():
                os.write(sys.stderr.fileno(), b"\n")  # The prompt goes below the progress bar.
            os._exit(128 + received[0])


def _remove_temporary_folders() -> None:
    """Ending at once skips their own clean-up, and a streamed fit's can hold gigabytes."""
    for item in gc.get_objects():
        if type(item) is tempfile.TemporaryDirectory:
            shutil.rmtree(getattr(item, "name", ""), ignore_errors=True)
