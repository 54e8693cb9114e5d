"""Takes a circuit's job, runs each independent component as a job of its own, and gives the combined results."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qclique_gpu.engine.density import noise
from qclique_gpu.engine.dispatch import engines
from qclique_gpu.engine.dispatch.components import Components, structure_key
from qclique_gpu.engine.ir.conditions import Parity
from qclique_gpu.engine.ir.steps import Item, has_only_gates, postselects
from qclique_gpu.engine.measuring.jobs import Answers, ExactJob, SampledJob
from qclique_gpu.engine.measuring.queries import Query, SecondMoment, Statistic, finished, queries_of, word_queries
from qclique_gpu.engine.measuring.settings import Samples, Setting
from qclique_gpu.engine.stabiliser import tableau
from qclique_gpu.engine.states.paulis import second_moment_by_pairs
from qclique_gpu.engine.vectors import few_rows


def _is_one_job(job: ExactJob | SampledJob) -> bool:
    """Whether the circuit is narrow and only gates, and so gains nothing by being split."""
    return job.width <= tableau.MAX_VECTOR_WIRES and has_only_gates(job.steps)


def _by_component(components: Components, items: Iterable[Item]) -> dict[Any, list[Item]]:
    grouped = defaultdict(list)
    for item in items:
        grouped[components.key(item)].append(item)
    return grouped


def _subqueries(components: Components, queries: Sequence[Query]) -> dict[Any, dict[int, Query]]:
    """For each component, its restriction of each query that reads it, by the query's index."""
    asked: dict[Any, dict[int, Query]] = defaultdict(dict)
    for index, query in enumerate(queries):
        by_component = _by_component(components, query.items) or {None: []}
        # A constant is the empty parity, which every component knows.
        keys = [key for key, items in by_component.items() if items != [Parity()]] or [None]
        for key in keys if len(keys) == 1 else by_component:
            asked[key][index] = query if len(keys) == 1 else query.restricted(by_component[key])
    return asked


def answer(circuit: ExactJob) -> Answers:
    """The circuit's exact answers."""
    if _is_one_job(circuit):
        return engines.answer(circuit)
    if few_rows.takes(circuit) and (result := few_rows.answer(circuit)):  # it is quicker than finding the components
        return result
    components = Components(circuit.steps, (tie for query in circuit.queries for tie in query.inseparable))

    def job_of(key: Any) -> ExactJob:
        steps, width = components.steps[key], components.widths.get(key, 0)
        return ExactJob(steps, width, list(asked[key].values()), circuit.hardware)

    asked = _subqueries(components, circuit.queries)
    components.gather([key for key in components.widths if engines.can_share_a_state(job_of(key))])
    statistics = [_per_component(query, components) for query in circuit.queries]
    asked = _subqueries(components, queries := queries_of(statistics))
    success, pieces = 1.0, defaultdict(list)
    for key in dict.fromkeys([*asked, *(key for key, steps in components.steps.items() if postselects(steps))]):
        probability, answers = engines.answer(job_of(key))
        if not probability:
            return 0.0, []
        success = max(success * probability, np.finfo(float).tiny)
        for (index, subquery), value in zip(asked[key].items(), answers, strict=True):
            pieces[index].append((list(subquery.items), value))
    combined = (query.combine(pieces[i]) if pieces[i][1:] else pieces[i][0][1] for i, query in enumerate(queries))
    return success, finished(statistics, combined)


def _per_component(query: Query, components: Components) -> Statistic:
    """The query, or Pauli words in its place if it is a second moment that spans components."""
    if type(query) is not SecondMoment or len(_by_component(components, query.items)) < 2:
        return Statistic([query])
    words, finish = second_moment_by_pairs(query.terms, components.key)
    return Statistic(word_queries(words), lambda *means: finish(np.array(means)))


@dataclass
class _Request:
    """What is asked of one component: its restriction of each setting, by index, and its parities with their rows.

    `rows` pairs each word's row in the restricted setting with the row in the whole one that it goes into.
    """

    settings: dict[int, Setting] = field(default_factory=dict)
    rows: dict[int, list[tuple[int, int]]] = field(default_factory=lambda: defaultdict(list))
    parities: dict[Parity, int] = field(default_factory=dict)

    @property
    def asked(self) -> tuple[list[Setting], list[Parity]]:
        return list(self.settings.values()), list(self.parities)


def _requests(components: Components, settings: Sequence[Setting], parities: Sequence[Parity]) -> dict[Any, _Request]:
    requests: dict[Any, _Request] = defaultdict(_Request)
    for row, parity in enumerate(parities):
        requests[components.key(parity)].parities[parity] = row
    for index, setting in enumerate(settings):
        for key, wires in _by_component(components, setting.bases).items():
            requests[key].settings[index] = Setting({wire: setting.bases[wire] for wire in wires}, joint=setting.joint)
        for gate in (gate for gate in setting.basis_change if gate.wires):
            requests[components.key(gate.wires[0])].settings[index].basis_change.append(gate)
        for word, row in setting.words.items():
            for key, wires in _by_component(components, word).items():
                requests[key].rows[index].append((requests[key].settings[index].row(tuple(wires)), row))
        for request in requests.values() if setting.recipes is not None else ():
            if index in request.settings:
                request.settings[index].recipes = setting.recipes[[row for _, row in request.rows[index]]]  # type: ignore[index]
    return requests


def _identical_components(components: Components, requests: dict[Any, _Request]) -> dict[Any, list[Any]]:
    """The components that matter to the samples, in sets that can share one run, each under its first one's key."""
    identical = defaultdict(list)
    for key in dict.fromkeys([*requests, *components.steps]):
        if any(requests[key].asked) or postselects(components.steps[key]):
            identical[None if key is None else structure_key(components.steps[key], *requests[key].asked)].append(key)
    return {keys[0]: keys for keys in identical.values()}


def sample(circuit: SampledJob) -> Samples:
    """The circuit's samples."""
    if circuit.shots == 1 and not (circuit.fill_shots and postselects(circuit.steps)):
        circuit = circuit._replace(steps=noise.one_trajectory(circuit.steps, circuit.random))
    if _is_one_job(circuit):
        return engines.sample(circuit)
    if few_rows.takes(circuit) and (drawn := few_rows.sample(circuit)):
        return drawn
    return _merged(circuit, _runs(circuit))


def _runs(circuit: SampledJob) -> Iterator[tuple[SampledJob, list[_Request]]]:
    """Each needed run, with the requests of the identical components that share it. It has all their shots."""
    rotated_together = (gate.wires for setting in circuit.settings for gate in setting.basis_change)
    components = Components(circuit.steps, [*([parity] for parity in circuit.parities), *rotated_together])

    def job_of(key: Any, copies: int = 1) -> SampledJob:
        settings, parities = requests[key].asked
        steps, width, shots = components.steps[key], components.widths.get(key, 0), copies * circuit.shots
        return circuit._replace(steps=steps, width=width, settings=settings, parities=parities, shots=shots)

    requests = _requests(components, circuit.settings, circuit.parities)
    identical = _identical_components(components, requests)
    lone = {key for key, same in identical.items() if not same[1:] and engines.can_share_a_state(job_of(key))}
    if len(lone) > 1:
        components.gather(lone)
        requests = _requests(components, circuit.settings, circuit.parities)
        identical = {key: same for key, same in identical.items() if key not in lone} | {None: [None]}
    return ((job_of(keys[0], len(keys)), [requests[key] for key in keys]) for keys in identical.values())


def _merged(circuit: SampledJob, runs: Iterable[tuple[SampledJob, list[_Request]]]) -> Samples:
    shots, success = circuit.shots, 1.0
    words = [np.zeros((len(setting.words), shots), np.bool_) for setting in circuit.settings]
    samples = Samples(np.ones(shots, np.bool_), 1.0, words, np.zeros((len(circuit.parities), shots), np.bool_))
    for job, requests in runs:
        drawn = engines.sample(job)
        for place, request in enumerate(requests):
            _merge(samples, drawn, request, slice(place * shots, (place + 1) * shots))
        success *= drawn.success ** len(requests)
    return samples._replace(success=success if circuit.fill_shots else samples.valid.mean())


def _merge(merged: Samples, drawn: Samples, request: _Request, shots: slice) -> None:
    merged.valid[:] &= drawn.valid[shots]
    merged.parities[list(request.parities.values())] = drawn.parities[:, shots]
    for index, bits in zip(request.settings, drawn.words, strict=True):
        for subword, row in request.rows[index]:
            merged.words[index][row] ^= bits[subword, shots]
