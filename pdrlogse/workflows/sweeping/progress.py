"""The one progress bar of a sweep. Rank 0 draws it between its own steps, from the status files."""

import contextlib
import time

from pdrlogse.errors import InputError
from pdrlogse.sweeps.folder import SweepFolder
from pdrlogse.sweeps.plan import Member
from pdrlogse.workflows.progress import Display
from pdrlogse.workflows.sweeping.queue import Queue

LARGEST_SHARE_OF_TIME = 0.01  # that reading the files may take


class SweepProgress:
    def __init__(self, folder: SweepFolder, queue: Queue, total: int, display: Display) -> None:
        """`total` also counts the members that were finished before."""
        self._folder, self._queue, self._total, self._display = folder, queue, total, display
        self._whole_cost = sum(member.cost for member in queue.members) or 1.0
        self._seen, self._ended_cost, self._next_look = 0, 0.0, 0.0
        self._going: list[Member] = []

    def update(self) -> None:
        if (began := time.monotonic()) < self._next_look or not self._display.is_due():
            return
        self._display.update(*self._look())
        self._next_look = began + (time.monotonic() - began) / LARGEST_SHARE_OF_TIME

    def close(self) -> None:
        self._display.close(*self._look())

    def _look(self) -> tuple[float, str]:
        claimed = self._queue.count_claimed()
        members = [*self._going, *self._queue.members[self._seen : claimed]]
        self._seen, self._going, going_cost = claimed, [], 0.0
        for member in members:
            status = None
            with contextlib.suppress(InputError):
                status = self._folder.member(member.folder_name).status()
            if status and status.state in ("finished", "failed"):
                self._ended_cost += member.cost
            else:
                self._going.append(member)
                going_cost += member.cost * status.time / (status.end or 1) if status else 0
        ended = self._total - (len(self._queue.members) - claimed) - len(self._going)
        return (self._ended_cost + going_cost) / self._whole_cost, f"{ended} of {self._total} runs"
