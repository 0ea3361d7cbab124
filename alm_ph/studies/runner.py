"""Doing a study's unfinished runs, spread over shards and ranks."""

import re
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from alm_ph.errors import InputError
from alm_ph.parallel.ranks import Ranks
from alm_ph.parallel.signals import Interrupted, catching_stop_signals, stop_requested
from alm_ph.studies.store import Store

SECONDS_BETWEEN_COUNTS = 0.1


@dataclass(frozen=True)
class Shard:
    """Every `count`th run, from number `index` on."""

    index: int = 0
    count: int = 1

    @classmethod
    def parse(cls, text: str) -> "Shard":
        found = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text.strip())
        if not found or int(found[1]) >= int(found[2]):
            raise InputError(f"--shard {text}: expected I/N with I from 0 to N − 1, such as 0/4")
        return cls(int(found[1]), int(found[2]))


def run_study(store: Store, ranks: Ranks, shard: Shard, progress: Callable[[int, int], None]) -> None:
    """Collective. The first rank calls `progress` with the shard's finished runs and all of its runs."""
    names = list(store.study.runs)[shard.index :: shard.count]

    def begin() -> list[str]:
        store.check()
        finished = store.finished()
        store.start()
        return [name for name in names if name not in finished]

    def show_progress() -> None:
        if ranks.is_first:
            progress(len(names) - len(set(pending) - store.names_on_disk()), len(names))

    with catching_stop_signals():
        pending = ranks.from_first(begin)
        show_progress()
        done = 0
        shown = time.monotonic()
        with suppress(Interrupted):
            for name in pending[ranks.index :: ranks.count]:
                if stop_requested():
                    break
                began = time.perf_counter()
                record = store.study.runs[name]()
                store.save(name, record, time.perf_counter() - began)
                done += 1
                if time.monotonic() - shown >= SECONDS_BETWEEN_COUNTS:
                    show_progress()
                    shown = time.monotonic()
        ranks.wait_asleep(SECONDS_BETWEEN_COUNTS, meanwhile=show_progress)
        left = len(pending) - sum(ranks.gather_all(done))
        show_progress()
    if left:
        raise Interrupted(
            f"stopped with {len(names) - left:,} of {len(names):,} runs finished; the same command goes on "
            "from there"
        )
