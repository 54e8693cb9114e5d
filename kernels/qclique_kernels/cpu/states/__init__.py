"""The CPU kernels of dense and sparse quantum states: they take states and gates, and give states and measurements."""

import logging
from typing import Any

from numba.core import event


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Logs once why a circuit pauses. Numba sends no event for a kernel that it finds on disk."""

    logged = False

    def on_start(self, compilation: Any) -> None:
        if not self.logged and compilation.data["dispatcher"].py_func.__module__.startswith(__name__):
            self.logged = True
            message = "qclique.gpu is compiling kernels for this processor, which takes some seconds, once"
            logging.getLogger("qclique_gpu").warning(message)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
