"""Compiles a sweep's next programs while its current one trains."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import jax

from eegjax.config.schema import Config
from eegjax.runs.cleaned_jobs import cleaned_jobs
from eegjax.runs.plan import Plan
from eegjax.training.learners.base import Checkpointer
from eegjax.training.program import forget_ahead

Group = Mapping[str, Config]

#: A compilation keeps about two cores busy, and takes up to a gigabyte or two.
_AT_ONCE = min(max((os.cpu_count() or 1) // 2, 2), 4)


@contextmanager
def compiling_ahead(groups: Sequence[Group], plan_of: Callable[[Config], Plan]) -> Iterator[Callable[[Group], None]]:
    """Yields a function to call when a group's turn comes, which then starts compiling the next groups.

    `groups` has the runs that will train, in their order.
    """
    pool, begun = ThreadPoolExecutor(_AT_ONCE, "eegjax-compile"), set[int]()

    def look_ahead(current: Group) -> None:
        place = next((i for i, group in enumerate(groups) if group.keys() & current.keys()), len(groups))
        # Runs on other trials must wait, or both sets would be in memory. Several hosts must compile in step.
        near = [i for i in range(len(groups))[place : place + 1 + _AT_ONCE] if _sources(groups[i]) == _sources(current)]
        if len(near) < 2 or jax.process_count() > 1:
            return
        for index in sorted({*near} - begun):
            begun.add(index)
            with suppress(Exception):  # such a run fails again in its turn, and then says why
                jobs = cleaned_jobs({plan.job(Checkpointer()): plan for plan in map(plan_of, groups[index].values())})
                jobs[0].learner.compile_ahead(jobs, pool)

    try:
        yield look_ahead
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        forget_ahead()


def _sources(group: Group) -> object:
    return next(iter(group.values())).sources
