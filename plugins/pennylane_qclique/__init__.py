"""The `qclique.gpu` device for PennyLane. Create it with `qp.device("qclique.gpu")`."""

from pennylane_qclique.device import CliqueDevice

__all__ = ["CliqueDevice"]
