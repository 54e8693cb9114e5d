"""Asking each independent part of a circuit for its share of the results, and putting the shares together."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from qclique_gpu.engine.density import noise
from qclique_gpu.engine.dispatch import choice
from qclique_gpu.engine.dispatch.parts import Parts, shape
from qclique_gpu.engine.measuring.bases import Samples, Setting
from qclique_gpu.engine.measuring.queries import Query
from qclique_gpu.engine.program.conditions import Parity
from qclique_gpu.engine.program.steps import Item, Step
from qclique_gpu.engine.stabiliser import tableau
from qclique_gpu.engine.states.hardware import Hardware
from qclique_kernels.gates import Gate


def _is_plain(steps: Iterable[Step]) -> bool:
    """Gates alone. One state holds any number of such parts apart, as its factors."""
    return {*map(type, steps)} <= {Gate}


def _by_part(parts: Parts, items: Iterable[Item]) -> dict[Any, list[Item]]:
    shares = defaultdict(list)
    for item in items:
        shares[parts.key(item)].append(item)
    return shares


def _shares(parts: Parts, queries: Sequence[Query]) -> dict[Any, dict[int, Query]]:
    asked: dict[Any, dict[int, Query]] = defaultdict(dict)
    for index, query in enumerate(queries):
        shares = _by_part(parts, query.items) or {None: []}
        # A constant is the empty parity, which every part knows.
        whole = [key for key, items in shares.items() if items != [Parity()]] or [None]
        for key in whole if len(whole) == 1 else shares:
            asked[key][index] = query if len(whole) == 1 else query.restricted(shares[key])
    return asked


def answer(steps: list[Step], queries: Sequence[Query], width: int, hardware: Hardware) -> tuple[float, list[Any]]:
    """The chance that postselection succeeds and, unless that is 0, each query's answer."""
    if width <= choice.WIDEST_WITHOUT_STIM and _is_plain(steps):
        return choice.answer_by_branches(steps, queries, width, hardware)
    parts = Parts(steps, (tie for query in queries for tie in query.ties))
    asked = _shares(parts, queries)
    on_stim = {
        key
        for key, own in parts.steps.items()
        if key is not None and choice.answer_on_stim(own, list(asked[key].values()), parts.widths[key])
    }
    parts.gather(key for key in parts.widths if key not in on_stim and _is_plain(parts.steps.get(key, ())))
    asked = _shares(parts, queries)
    success, pieces = 1.0, defaultdict(list)
    for key in dict.fromkeys([*asked, *(key for key, own in parts.steps.items() if choice.postselects(own))]):
        own, shares = parts.steps[key], list(asked[key].values())
        if key in on_stim:
            chance, answers = tableau.answer(own, shares, hardware)
        else:
            chance, answers = choice.answer_by_branches(own, shares, parts.widths.get(key, 0), hardware)
        if not chance:
            return 0.0, []
        success = max(success * chance, np.finfo(float).tiny)
        for (index, share), value in zip(asked[key].items(), answers, strict=True):
            pieces[index].append((list(share.items), value))
    return success, [
        query.combine(pieces[index]) if pieces[index][1:] else pieces[index][0][1]
        for index, query in enumerate(queries)
    ]


@dataclass
class _Request:
    """A part's share of each setting, with the rows that each of its words goes into, and its parities' rows."""

    settings: dict[int, Setting] = field(default_factory=dict)
    rows: dict[int, list[tuple[int, int]]] = field(default_factory=lambda: defaultdict(list))
    parities: dict[Parity, int] = field(default_factory=dict)

    @property
    def asked(self) -> tuple[list[Setting], list[Parity]]:
        return list(self.settings.values()), list(self.parities)


def _requests(parts: Parts, settings: Sequence[Setting], parities: Sequence[Parity]) -> dict[Any, _Request]:
    requests: dict[Any, _Request] = defaultdict(_Request)
    for row, parity in enumerate(parities):
        requests[parts.key(parity)].parities[parity] = row
    for index, setting in enumerate(settings):
        for key, wires in _by_part(parts, setting.bases).items():
            requests[key].settings[index] = Setting({wire: setting.bases[wire] for wire in wires}, joint=setting.joint)
        for gate in (gate for gate in setting.turns if gate.wires):
            requests[parts.key(gate.wires[0])].settings[index].turns.append(gate)
        for word, row in setting.words.items():
            for key, wires in _by_part(parts, word).items():
                requests[key].rows[index].append((requests[key].settings[index].row(tuple(wires)), row))
        for request in requests.values() if setting.recipes is not None else ():
            if index in request.settings:
                request.settings[index].recipes = setting.recipes[[row for _, row in request.rows[index]]]  # type: ignore[index]
    return requests


def _twins(parts: Parts, requests: dict[Any, _Request]) -> dict[Any, list[Any]]:
    """The parts that matter to the samples, in sets that can share one run, each under its first part's key."""
    twins = defaultdict(list)
    for key in dict.fromkeys([*requests, *parts.steps]):
        if any(requests[key].asked) or choice.postselects(parts.steps[key]):
            twins[None if key is None else shape(parts.steps[key], *requests[key].asked)].append(key)
    return {keys[0]: keys for keys in twins.values()}


def sample(
    steps: list[Step],
    settings: Sequence[Setting],
    parities: Sequence[Parity],
    shots: int,
    random: np.random.Generator,
    *,
    width: int,
    fill_shots: bool,
    hardware: Hardware,
) -> Samples:
    if shots == 1 and not (fill_shots and choice.postselects(steps)):
        steps = noise.one_trajectory(steps, random)
    by_branches = partial(choice.sample_by_branches, fill_shots=fill_shots, hardware=hardware)
    if width <= choice.WIDEST_WITHOUT_STIM and _is_plain(steps):
        return by_branches(steps, settings, parities, shots, random, width=width)
    parts = Parts(steps, [*([parity] for parity in parities), *(g.wires for each in settings for g in each.turns)])
    requests = _requests(parts, settings, parities)
    twins = _twins(parts, requests)
    on_stim: dict[Any, Callable[..., Samples] | None] = {
        key: choice.stim_sampler(parts.steps[key], *requests[key].asked, parts.widths[key], fill_shots)
        for key in twins
        if key is not None
    }
    lone = [key for key, same in twins.items() if not same[1:] and not on_stim.get(key) and _is_plain(parts.steps[key])]
    if lone[1:]:
        parts.gather(gathered := set(lone))
        requests = _requests(parts, settings, parities)
        twins = {key: same for key, same in twins.items() if key not in gathered} | {None: [None]}
    words = [np.zeros((len(setting.words), shots), np.bool_) for setting in settings]
    whole = Samples(np.ones(shots, np.bool_), 1.0, words, np.zeros((len(parities), shots), np.bool_))
    for keys in twins.values():
        run = on_stim.get(keys[0]) or partial(by_branches, width=parts.widths.get(keys[0], 0))
        drawn = run(parts.steps[keys[0]], *requests[keys[0]].asked, shots * len(keys), random)
        for place, key in enumerate(keys):
            _merge(whole, drawn, requests[key], slice(place * shots, (place + 1) * shots))
        whole = whole._replace(success=whole.success * drawn.success ** len(keys))
    return whole if fill_shots else whole._replace(success=whole.valid.mean())


def _merge(whole: Samples, share: Samples, request: _Request, shots: slice) -> None:
    whole.valid[:] &= share.valid[shots]
    whole.parities[list(request.parities.values())] = share.parities[:, shots]
    for index, bits in zip(request.settings, share.words, strict=True):
        for own, row in request.rows[index]:
            whole.words[index][row] ^= bits[own, shots]
