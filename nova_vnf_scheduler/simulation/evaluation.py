"""An evaluation measures each of its points once for every seed."""

from __future__ import annotations

import itertools
import math
import multiprocessing
import signal
import statistics
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass, field
from typing import Any

Point = Mapping[str, Any]  # settings, each a word or a number
Sample = Mapping[str, float | str]  # by metric; one that a run could not measure is absent

# Student's t for a two-sided 95% interval, from one degree of freedom up.
_T = (12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228)


@dataclass(frozen=True)
class Metric:
    label: str
    digits: int = 1
    is_remark: bool = False  # a sentence, which goes below the table


@dataclass(frozen=True)
class Chart:
    """A metric against the setting `x`, with a line for each value of the setting `series`.

    It shows the points that agree with `where`. If `x` is a word or has one value, it has bars.
    """

    metric: str
    x: str
    x_label: str = ""
    series: str = "strategy"
    where: Point = field(default_factory=dict)
    title: str = ""


@dataclass(frozen=True)
class Contest:
    """Sets one strategy against the best of its `rivals`, at each point where both were run.

    Seeds differ far more than strategies do, so the lead is taken seed by seed.
    """

    strategy: str
    rivals: Collection[str]
    metric: str
    is_more_better: bool = True

    @property
    def metrics(self) -> dict[str, Metric]:
        return {
            "rival": Metric(f"the best of {', '.join(self.rivals)} by {self.metric}"),
            "lead": Metric(f"the points by which {self.strategy} does better, seed by seed", 2),
        }

    def judged(self, result: Result, results: Iterable[Result]) -> Result:
        sign, own = 1 if self.is_more_better else -1, result.estimates.get(self.metric)
        points = [{**result.point, "strategy": rival} for rival in self.rivals]
        rivals = [each for each in results if each.point in points and each.estimates]
        if result.point["strategy"] != self.strategy or not own or not rivals:
            return result
        best = max(rivals, key=lambda rival: sign * rival.estimates[self.metric].mean)
        pairs = zip(own.values, best.estimates[self.metric].values, strict=True)
        lead = Estimate([sign * ours - sign * theirs for ours, theirs in pairs])
        words = {**result.words, "rival": best.point["strategy"]}
        return Result(result.point, {**result.estimates, "lead": lead}, words)


@dataclass(frozen=True)
class Evaluation:
    """`measure(seed, **point)` runs in another process, so it must pickle.

    It draws its input from the seed alone, so that rival strategies meet the same requests.
    """

    measure: Callable[..., Sample]
    points: Sequence[Point]
    metrics: Mapping[str, Metric]
    charts: Sequence[Chart]
    note: str
    seeds: int = 5
    contest: Contest | None = None


@dataclass(frozen=True)
class Estimate:
    values: Sequence[float]  # in the order of the seeds

    @property
    def mean(self) -> float:
        return statistics.fmean(self.values)

    @property
    def margin(self) -> float | None:
        """Half the width of the mean's 95% confidence interval. One value gives none."""
        freedom = len(self.values) - 1
        if not freedom:
            return None
        t = _T[freedom - 1] if freedom <= len(_T) else 1.96 + 2.372 / freedom + 3.1 / freedom**2
        return t * statistics.stdev(self.values) / math.sqrt(len(self.values))


@dataclass(frozen=True)
class Result:
    point: Point
    estimates: Mapping[str, Estimate]
    words: Mapping[str, str]  # for each metric that is text, its commonest value


def grid(**settings: Iterable[Any]) -> list[Point]:
    """Every combination, the last setting changing fastest."""
    combinations = itertools.product(*settings.values())
    return [dict(zip(settings, values, strict=True)) for values in combinations]


def run(
    evaluation: Evaluation,
    seeds: Sequence[int],
    jobs: int = 1,
    progress: Callable[[int, int], None] = lambda done, runs: None,
) -> list[Result]:
    runs = list(itertools.product(evaluation.points, seeds))
    samples: dict[int, Sample] = {}
    for number, sample in _measured(evaluation.measure, runs, min(jobs, len(runs))):
        samples[number] = sample
        progress(len(samples), len(runs))
    results = []
    for number, point in enumerate(evaluation.points):
        own = [samples[number * len(seeds) + n] for n in range(len(seeds))]
        results.append(_summed_up(point, own, evaluation.metrics))
    contest = evaluation.contest
    return [contest.judged(result, results) for result in results] if contest else results


def _summed_up(point: Point, samples: Sequence[Sample], metrics: Iterable[str]) -> Result:
    estimates, words = {}, {}
    for name in metrics:
        values = [sample[name] for sample in samples if name in sample]
        if values and isinstance(values[0], str):
            words[name] = str(statistics.mode(values))
        elif values:
            estimates[name] = Estimate(list(map(float, values)))
    return Result(point, estimates, words)


def _measured(
    measure: Callable[..., Sample], runs: Sequence[tuple[Point, int]], jobs: int
) -> Iterator[tuple[int, Sample]]:
    if jobs <= 1:
        yield from enumerate(measure(seed, **point) for point, seed in runs)
        return
    # Ctrl-C ends a worker at once, rather than only the run that it is on.
    pool = ProcessPoolExecutor(
        jobs, multiprocessing.get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_DFL)
    )
    try:
        numbers = {pool.submit(measure, seed, **point): n for n, (point, seed) in enumerate(runs)}
        for future in as_completed(numbers):
            yield numbers[future], future.result()
    finally:
        pool.shutdown(cancel_futures=True)
