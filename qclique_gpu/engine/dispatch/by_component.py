"""Asking each independent part of a circuit for its share of the results, and putting the shares together."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qclique_gpu.engine.density import noise
from qclique_gpu.engine.dispatch import choice
from qclique_gpu.engine.dispatch.components import Components, shape
from qclique_gpu.engine.ir.conditions import Parity
from qclique_gpu.engine.ir.steps import Item, is_plain, postselects
from qclique_gpu.engine.measuring.jobs import Answers, ExactJob, SampledJob
from qclique_gpu.engine.measuring.queries import Query, SecondMoment, Statistic, finished, queries_of, word_queries
from qclique_gpu.engine.measuring.settings import Samples, Setting
from qclique_gpu.engine.stabiliser import tableau
from qclique_gpu.engine.states.paulis import second_moment_by_pairs
from qclique_gpu.engine.vectors import few_rows


def _is_one_job(job: ExactJob | SampledJob) -> bool:
    """A narrow circuit of gates gains nothing by being split."""
    return job.width <= tableau.WIDEST_WITHOUT_STIM and is_plain(job.steps)


def _by_part(parts: Components, items: Iterable[Item]) -> dict[Any, list[Item]]:
    shares = defaultdict(list)
    for item in items:
        shares[parts.key(item)].append(item)
    return shares


def _shares(parts: Components, queries: Sequence[Query]) -> dict[Any, dict[int, Query]]:
    asked: dict[Any, dict[int, Query]] = defaultdict(dict)
    for index, query in enumerate(queries):
        shares = _by_part(parts, query.items) or {None: []}
        # A constant is the empty parity, which every part knows.
        whole = [key for key, items in shares.items() if items != [Parity()]] or [None]
        for key in whole if len(whole) == 1 else shares:
            asked[key][index] = query if len(whole) == 1 else query.restricted(shares[key])
    return asked


def answer(whole: ExactJob) -> Answers:
    if _is_one_job(whole):
        return choice.answer(whole)
    if few_rows.takes(whole) and (found := few_rows.answer(whole)):  # it is quicker than finding the parts
        return found
    parts = Components(whole.steps, (tie for query in whole.queries for tie in query.ties))

    def job_of(key: Any) -> ExactJob:
        return ExactJob(parts.steps[key], parts.widths.get(key, 0), list(asked[key].values()), whole.hardware)

    asked = _shares(parts, whole.queries)
    parts.gather([key for key in parts.widths if choice.holds_parts_apart(job_of(key))])
    statistics = [_part_by_part(query, parts) for query in whole.queries]
    asked = _shares(parts, queries := queries_of(statistics))
    success, pieces = 1.0, defaultdict(list)
    for key in dict.fromkeys([*asked, *(key for key, own in parts.steps.items() if postselects(own))]):
        chance, answers = choice.answer(job_of(key))
        if not chance:
            return 0.0, []
        success = max(success * chance, np.finfo(float).tiny)
        for (index, share), value in zip(asked[key].items(), answers, strict=True):
            pieces[index].append((list(share.items), value))
    combined = (query.combine(pieces[i]) if pieces[i][1:] else pieces[i][0][1] for i, query in enumerate(queries))
    return success, finished(statistics, combined)


def _part_by_part(query: Query, parts: Components) -> Statistic:
    if type(query) is not SecondMoment or len(_by_part(parts, query.items)) < 2:
        return Statistic([query])
    words, finish = second_moment_by_pairs(query.terms, parts.key)
    return Statistic(word_queries(words), lambda *means: finish(np.array(means)))


@dataclass
class _Request:
    """A part's share of each setting, with the rows that each of its words goes into, and its parities' rows."""

    settings: dict[int, Setting] = field(default_factory=dict)
    rows: dict[int, list[tuple[int, int]]] = field(default_factory=lambda: defaultdict(list))
    parities: dict[Parity, int] = field(default_factory=dict)

    @property
    def asked(self) -> tuple[list[Setting], list[Parity]]:
        return list(self.settings.values()), list(self.parities)


def _requests(parts: Components, settings: Sequence[Setting], parities: Sequence[Parity]) -> dict[Any, _Request]:
    requests: dict[Any, _Request] = defaultdict(_Request)
    for row, parity in enumerate(parities):
        requests[parts.key(parity)].parities[parity] = row
    for index, setting in enumerate(settings):
        for key, wires in _by_part(parts, setting.bases).items():
            requests[key].settings[index] = Setting({wire: setting.bases[wire] for wire in wires}, joint=setting.joint)
        for gate in (gate for gate in setting.basis_change if gate.wires):
            requests[parts.key(gate.wires[0])].settings[index].basis_change.append(gate)
        for word, row in setting.words.items():
            for key, wires in _by_part(parts, word).items():
                requests[key].rows[index].append((requests[key].settings[index].row(tuple(wires)), row))
        for request in requests.values() if setting.recipes is not None else ():
            if index in request.settings:
                request.settings[index].recipes = setting.recipes[[row for _, row in request.rows[index]]]  # type: ignore[index]
    return requests


def _twins(parts: Components, requests: dict[Any, _Request]) -> dict[Any, list[Any]]:
    """The parts that matter to the samples, in sets that can share one run, each under its first part's key."""
    twins = defaultdict(list)
    for key in dict.fromkeys([*requests, *parts.steps]):
        if any(requests[key].asked) or postselects(parts.steps[key]):
            twins[None if key is None else shape(parts.steps[key], *requests[key].asked)].append(key)
    return {keys[0]: keys for keys in twins.values()}


def sample(whole: SampledJob) -> Samples:
    if whole.shots == 1 and not (whole.fill_shots and postselects(whole.steps)):
        whole = whole._replace(steps=noise.one_trajectory(whole.steps, whole.random))
    if _is_one_job(whole):
        return choice.sample(whole)
    if few_rows.takes(whole) and (drawn := few_rows.sample(whole)):
        return drawn
    return _merged(whole, _runs(whole))


def _runs(whole: SampledJob) -> Iterator[tuple[SampledJob, list[_Request]]]:
    """Each run that is needed, with the requests of the twins that share it. It has enough shots for them all."""
    turned_together = (gate.wires for setting in whole.settings for gate in setting.basis_change)
    parts = Components(whole.steps, [*([parity] for parity in whole.parities), *turned_together])

    def job_of(key: Any, copies: int = 1) -> SampledJob:
        settings, parities = requests[key].asked
        steps, width, shots = parts.steps[key], parts.widths.get(key, 0), copies * whole.shots
        return whole._replace(steps=steps, width=width, settings=settings, parities=parities, shots=shots)

    requests = _requests(parts, whole.settings, whole.parities)
    twins = _twins(parts, requests)
    lone = {key for key, same in twins.items() if not same[1:] and choice.holds_parts_apart(job_of(key))}
    if len(lone) > 1:
        parts.gather(lone)
        requests = _requests(parts, whole.settings, whole.parities)
        twins = {key: same for key, same in twins.items() if key not in lone} | {None: [None]}
    return ((job_of(keys[0], len(keys)), [requests[key] for key in keys]) for keys in twins.values())


def _merged(whole: SampledJob, runs: Iterable[tuple[SampledJob, list[_Request]]]) -> Samples:
    shots, success = whole.shots, 1.0
    words = [np.zeros((len(setting.words), shots), np.bool_) for setting in whole.settings]
    samples = Samples(np.ones(shots, np.bool_), 1.0, words, np.zeros((len(whole.parities), shots), np.bool_))
    for job, requests in runs:
        drawn = choice.sample(job)
        for place, request in enumerate(requests):
            _merge(samples, drawn, request, slice(place * shots, (place + 1) * shots))
        success *= drawn.success ** len(requests)
    return samples._replace(success=success if whole.fill_shots else samples.valid.mean())


def _merge(whole: Samples, share: Samples, request: _Request, shots: slice) -> None:
    whole.valid[:] &= share.valid[shots]
    whole.parities[list(request.parities.values())] = share.parities[:, shots]
    for index, bits in zip(request.settings, share.words, strict=True):
        for own, row in request.rows[index]:
            whole.words[index][row] ^= bits[own, shots]
