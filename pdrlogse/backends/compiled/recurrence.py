"""A recurrence in compiled code, by tracing: each path through its function is recorded once.

The paths are joined into one program, which branches where they part. If the interpreter comes to a
branch that has not been taken before, that turn is run in Python, and its path is added.
"""

import time
from collections.abc import Sequence

import numpy as np

from pdrlogse.backends.compiled.interpreter import DONE, UNKNOWN, Instruction, Opcode, interpret
from pdrlogse.backends.compiled.launch import Recorder
from pdrlogse.backends.compiled.tape import Entry, Registers, Tape, Traced
from pdrlogse.runtime.arrays import Array, RealArray
from pdrlogse.spectral.recurrence import Limits, Recurrence, Turn

_FOLLOWING, _OTHERWISE = map(Instruction._fields.index, ("following", "otherwise"))


class CompiledRecurrence(Recurrence):
    """A row of its table has the numbers, and then the addresses of the sources and the targets."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder, self._registers = recorder, Registers()
        self._program = np.zeros((0, len(Instruction._fields)), np.int64)
        self._kept: set[object] = set()
        self._paths = 0

    def run(
        self,
        turn: Turn,
        first: Sequence[float],
        arrays: tuple[Sequence[Array], Sequence[Array]],
        limits: Limits,
    ) -> RealArray:
        deadline, width = time.monotonic_ns() + int(1e9 * limits.seconds), len(first)
        in_turn = [*arrays[0], *arrays[1]], [*arrays[1], *arrays[0]]
        table = np.empty((limits.turns + 1, width + len(in_turn[0])), np.int64)
        for parity, listed in enumerate(in_turn):
            table[parity::2, width:] = [array.ctypes.data for array in listed]
        numbers, done = table[:, :width].view(np.float64), 0
        numbers[0] = first
        while True:
            if len(self._program):
                done += interpret(self._program, table[done:], deadline)
            if (
                done == limits.turns
                or self._paths >= limits.paths
                or time.monotonic_ns() > deadline
            ):
                break
            if not self._record(turn, numbers[done].tolist(), done % 2, in_turn[done % 2]):
                break
        return numbers[1 : done + 1]

    def _record(self, turn: Turn, numbers: list[float], parity: int, arrays: list[Array]) -> bool:
        """Returns whether the turn could be taken."""
        tape = Tape(self._registers)
        inputs = [tape.computed(Opcode.LOAD, 8 * i) for i in range(len(numbers) + len(arrays))]
        tape.arrays = dict(zip(map(id, arrays), inputs[len(numbers) :], strict=True))
        traced = [Traced(tape, *pair) for pair in zip(inputs, numbers, strict=False)]
        if (results := self._recorder.on_tape(tape, lambda: turn(traced, parity))) is None:
            return False
        for place, result in enumerate(results):
            tape.add(Opcode.STORE, 8 * place, tape.register_of(result))
        self._kept |= tape.kept
        self._paths += 1
        self._program = _joined(self._program, tape.entries)
        return True


def _joined(program: Array, path: list[Entry]) -> Array:
    """A new program, in which the path goes on from where it leaves the old one."""
    program, place, shared = program.copy(), 0 if len(program) else UNKNOWN, 0
    while place != UNKNOWN:
        (instruction, holds), known = path[shared], program[place]
        assert known[:_FOLLOWING].tolist() == [*instruction[:_FOLLOWING]], "the code has changed"
        link = _FOLLOWING if holds else _OTHERWISE
        place, shared = known[link], shared + 1
        if place == UNKNOWN:
            known[link] = len(program)
    rest = np.array([entry.instruction for entry in path[shared:]], np.int64)
    links = [_FOLLOWING if entry.holds else _OTHERWISE for entry in path[shared:]]
    rest[np.arange(len(rest)), links] = [*range(len(program) + 1, len(program) + len(rest)), DONE]
    return np.concatenate([program, rest])
