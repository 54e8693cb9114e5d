"""Gives `unrecorded`, which takes a block or a function, and keeps the operations it creates out of every circuit.

All threads share one stack of PennyLane's queues, and a thread that records holds its lock. So we hold that lock while
we create operations, and at no other time.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from pennylane.exceptions import DeviceError
from pennylane.queuing import AnnotatedQueue, QueuingManager

#: A thread holds it while it records operations.
QUEUE_LOCK = AnnotatedQueue._lock

#: A callback gives up after this long, since the thread that is recording may be waiting for its result.
CALLBACK_SECONDS = 10.0


def is_in_callback() -> bool:
    """Whether this thread was started outside Python, as are those that run compiled JAX functions."""
    return threading.current_thread().name.startswith("Dummy-")


@contextmanager
def unrecorded() -> Iterator[None]:
    """A block whose new operations go into no queue. It first waits for any other thread that is recording."""
    if not (QUEUE_LOCK.acquire(False) or QUEUE_LOCK.acquire(timeout=CALLBACK_SECONDS if is_in_callback() else -1)):
        raise DeviceError(
            "a compiled QNode has to make operations while another quantum function is running, and perhaps waiting "
            "for it; call jax.block_until_ready on its result first"
        )
    try:
        if QueuingManager.recording():
            with QueuingManager.stop_recording():
                yield
        else:
            yield
    finally:
        QUEUE_LOCK.release()
