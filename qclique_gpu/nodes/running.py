"""`run`: the loop that takes all the nodes' programs through their rounds."""

from collections.abc import Callable, Generator, Hashable, Mapping
from contextlib import nullcontext, suppress
from copy import deepcopy
from inspect import isasyncgenfunction, iscoroutinefunction
from typing import Any, overload

import numpy as np

from qclique_gpu import waiting
from qclique_gpu.errors import LimitError
from qclique_gpu.limits import collector_slowed, whole_number
from qclique_gpu.network.ledger import Cost
from qclique_gpu.network.nodes import BaseNetwork
from qclique_gpu.nodes.context import RunContext
from qclique_gpu.nodes.node import Node
from qclique_gpu.nodes.outcome import Outcome
from qclique_gpu.nodes.post import Inbox

Program = Callable[[Node], Any]
Programs = Program | Mapping[Any, Program]
Steps = Generator[None, Inbox, Any]
_MAX_NAMED_NODES = 10
#: A generous estimate of the lists and dictionaries of a node and its inbox, for the garbage collector's threshold.
_CONTAINERS_PER_NODE = 32


@overload
def run(
    program: Programs,
    network: BaseNetwork,
    inputs: Mapping[Any, Any] | None = None,
    *,
    seed: int | None = None,
    max_rounds: int = 10**6,
    shots: None = None,
    progress: bool | None = None,
) -> Outcome: ...


@overload
def run(
    program: Programs,
    network: BaseNetwork,
    inputs: Mapping[Any, Any] | None = None,
    *,
    seed: int | None = None,
    max_rounds: int = 10**6,
    shots: int,
    progress: bool | None = None,
) -> list[Outcome]: ...


def run(
    program: Programs,
    network: BaseNetwork,
    inputs: Mapping[Any, Any] | None = None,
    *,
    seed: int | None = None,
    max_rounds: int = 10**6,
    shots: int | None = None,
    progress: bool | None = None,
) -> Outcome | list[Outcome]:
    """Run a program on every node of a network, in lock step, and count what it costs.

    Args:
        program: a generator function of a `Node`, in which `inbox = yield` is one round; or one for each label.
        network: a `Clique` or a `Network`. Its `qubits` are ignored, since nodes make their own.
        inputs: each node's private input, by label. A node gets a copy.
        seed: one seed gives one run, or one list of runs.
        max_rounds: a run that needs more ends in a `LimitError`.
        shots: run so many times, and return a list.
        progress: whether to show, after a second, how far it has come. By default, on a terminal or in a notebook.

    Returns:
        An `Outcome`, or with `shots` a list of them.

    Raises:
        TypeError, ValueError: an argument is of the wrong kind, or its labels do not match the network's.
        LocalityError: a node uses a wire that it does not hold, or a link that is missing or full.
        LimitError: the run passes `max_rounds`, or its state does not fit.

    >>> from qclique_gpu import Clique
    >>> def greatest(node):
    ...     for other in node.neighbours:
    ...         node.tell(other, node.input, bits=4)
    ...     inbox = yield
    ...     return max(node.input, *(value for (value,) in inbox.values()))
    >>> run(greatest, Clique(3, bandwidth=4), inputs={0: 9, 1: 14, 2: 3})
    Outcome(outputs={0: 14, 1: 14, 2: 14}, cost=Cost(rounds=1, bits=24, qubits=0))
    """
    if not isinstance(network, BaseNetwork):
        raise TypeError(f"network must be a Clique or a Network, not {type(network).__name__}; try qc.Network(graph)")
    programs, inputs = _programs(program, network), _by_label("inputs", {} if inputs is None else inputs, network)
    seed = int(np.random.default_rng().integers(2**63)) if seed is None else whole_number("seed", seed, 0)
    max_rounds = whole_number("max_rounds", max_rounds, 0)
    count = 1 if shots is None else whole_number("shots", shots, 1)
    outcomes: list[Outcome] = []
    current: _RoundLoop | str = "starting"

    def describe() -> str:
        return f"run {len(outcomes) + 1:,} of {count:,}, " * (count > 1) + str(current)

    with waiting.status(describe) if (waiting.is_watched() if progress is None else progress) else nullcontext():
        for shot in range(count):
            current = _RoundLoop(RunContext(network, seed, shot), seed, max_rounds)
            outcomes.append(current.outcome(programs, inputs))
    return outcomes[0] if shots is None else outcomes


def _by_label(name: str, mapping: Any, network: BaseNetwork) -> Mapping[Any, Any]:
    """The argument called `name`, checked to be a mapping whose keys are nodes of the network."""
    if not isinstance(mapping, Mapping):
        raise TypeError(f"{name} must be a mapping from the nodes' labels, not {type(mapping).__name__}")
    for label in mapping:
        if label not in network:
            raise ValueError(f"{name} names {label!r}, which is not a node of the network")
    return mapping


def _programs(program: Programs, network: BaseNetwork) -> list[Program]:
    """Each node's program, checked, in the network's order."""
    if isinstance(program, Mapping):
        _by_label("program", program, network)
        if missing := [label for label in network.nodes if label not in program]:
            raise ValueError(f"program has no entry for {_describe_nodes(missing)}; `lambda node: None` does nothing")
    programs = [program[label] if isinstance(program, Mapping) else program for label in network.nodes]
    for function in {id(function): function for function in programs}.values():
        if not callable(function) or iscoroutinefunction(function) or isasyncgenfunction(function):
            raise TypeError(f"a program is a function of a node, which yields and is not async; not {function!r}")
    return programs


def _describe_nodes(labels: list[Hashable]) -> str:
    more = f" and {len(labels) - _MAX_NAMED_NODES:,} more" if len(labels) > _MAX_NAMED_NODES else ""
    return f"node{'s' * (len(labels) > 1)} {', '.join(map(repr, labels[:_MAX_NAMED_NODES]))}{more}"


def _steps(program: Program, node: Node) -> Steps:
    """A node's program as a generator, even if it is a plain function. It starts by copying the node's input."""
    node.input = deepcopy(node.input)
    result = program(node)
    return (yield from result) if isinstance(result, Generator) else result


class _RoundLoop:
    """One run, which resumes each node's program once a round. Its `str` is the progress line."""

    def __init__(self, context: RunContext, seed: int, max_rounds: int) -> None:
        self._context, self._mailbox, self._seed, self._max_rounds = context, context.mailbox, seed, max_rounds
        self._outputs: dict[Hashable, Any] = {}
        self._running: list[tuple[Hashable, Node, Steps]] = []

    def __str__(self) -> str:
        mailbox = self._mailbox
        return f"round {mailbox.round + 1:,}: {len(self._running):,} of {len(mailbox.network):,} nodes are running"

    def outcome(self, programs: list[Program], inputs: Mapping[Any, Any]) -> Outcome:
        """Run the programs until all have returned."""
        mailbox, labels = self._mailbox, self._mailbox.network.nodes
        self._outputs = dict.fromkeys(labels)
        for number, (label, program) in enumerate(zip(labels, programs, strict=True)):
            node = Node(self._context, number, inputs.get(label))
            self._running.append((label, node, _steps(program, node)))
        with self._context, collector_slowed(_CONTAINERS_PER_NODE * len(labels)):
            self._context.callback(self._stop_programs)
            self._run_round()
            while self._running:
                if mailbox.round == self._max_rounds:
                    names = _describe_nodes([label for label, _, _ in self._running])
                    raise LimitError(f"max_rounds={self._max_rounds:,} has passed, with {names} still running")
                with self._context.paused():
                    mailbox.end_round()
                self._run_round()
        if mailbox.has_in_flight:  # the last messages take a round, though nobody waits for them
            mailbox.end_round()
        cost = Cost(mailbox.round, *mailbox.log.totals(), mailbox.ebits)
        return Outcome(self._outputs, cost, self._seed, mailbox.log)

    def _stop_programs(self) -> None:
        """Close the programs that an error left running. Errors from their clean-up must not hide that one."""
        for _, _, steps in self._running:
            with suppress(Exception):
                steps.close()

    def _run_round(self) -> None:
        """Run each node up to its next `yield`."""
        context, mailbox, waiting_nodes = self._context, self._mailbox, []
        for entry in self._running:
            label, context.active_node, steps = entry
            try:
                if self._resume(label, steps, mailbox.inbox(label) if mailbox.round else None):
                    waiting_nodes.append(entry)
                context.flush()
                mailbox.log_loads(label)
            except Exception as error:
                if (where := mailbox.where(label)) not in str(error):
                    error.add_note(f"It was raised by {where}.")
                raise
        self._running = waiting_nodes

    def _resume(self, label: Hashable, steps: Any, inbox: Inbox | None) -> bool:
        """Resume a program with its inbox. Returns True if it yields, and False if it returns its output."""
        try:
            yielded = steps.send(inbox)
        except StopIteration as end:
            self._outputs[label] = end.value
            return False
        if yielded is not None:
            hint = "call a routine with `yield from`" if isinstance(yielded, Generator) else "use node.tell or return"
            raise TypeError(f"a round is a bare `yield`, but the program yields {yielded!r}; {hint}")
        return True
