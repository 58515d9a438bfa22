"""Ctrl-C, SIGTERM and SIGHUP unwind the run, which cancels its jobs and cleans up."""

import contextlib
import signal
import threading
from collections.abc import Iterator


def _signals() -> list[signal.Signals]:
    hangup = getattr(signal, "SIGHUP", None)
    heeded = hangup and signal.getsignal(hangup) != signal.SIG_IGN  # nohup ignores it
    return [signal.SIGINT, signal.SIGTERM, *([hangup] if hangup and heeded else [])]


@contextlib.contextmanager
def stop_on_signals() -> Iterator[None]:
    """Enter this again once Spark has started, because PySpark installs a handler of its own."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received = False

    def interrupt(number: int, _frame: object) -> None:
        nonlocal received
        repeated, received = received, True
        if not repeated or number == signal.SIGINT:  # a closing terminal hangs up twice
            raise KeyboardInterrupt

    previous = {number: signal.signal(number, interrupt) for number in _signals()}
    try:
        yield
    except Exception:
        if received:  # a terminal sends Ctrl-C to the JVM too, whose exit surfaces as an error
            raise KeyboardInterrupt from None
        raise
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
