"""Ctrl-C that a library, as it loads, has turned into an error with no trace of its cause."""

import signal
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress


@contextmanager
def interruptible_imports() -> Iterator[None]:
    """An import that fails after Ctrl-C raises `KeyboardInterrupt`.

    Python writes each signal to a socket. A handler would not do: a solve leaves a host's handler alone, and
    would then not end its search in good order.
    """
    reader, writer = socket.socketpair()
    with reader, writer, ExitStack() as stack:
        reader.setblocking(False)
        writer.setblocking(False)
        with suppress(ValueError):  # outside the main thread, which alone gets signals
            stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(writer.fileno()))
        try:
            yield
        except Exception as error:
            with suppress(BlockingIOError):
                if _is_from_import(error) and signal.SIGINT in reader.recv(256):
                    raise KeyboardInterrupt from error
            raise


def _is_from_import(error: Exception) -> bool:
    trace = error.__traceback__
    while trace and trace.tb_frame.f_code.co_name != "<module>":
        trace = trace.tb_next
    return trace is not None or isinstance(error, ImportError)
