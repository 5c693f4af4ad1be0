"""A GPU that is as late as CUDA allows: nothing happens until the host waits for it."""

import collections
import ctypes
import random
import weakref
from typing import NamedTuple

import numpy as np

from cuda_harness.build import build

WORD = 4
MARGIN = 2**16  # bytes, more than the items of a whole block


class CUDARuntimeError(RuntimeError):
    pass


class OutOfMemoryError(MemoryError):
    pass


class Call(NamedTuple):
    kind: str  # alloc, pin, clear, upload, download, launch or wait
    size: int = 0  # bytes
    function: str = ""
    threads: int = 0  # of a block
    parameters: tuple = ()  # the bytes of each


class Allocation:
    """Device memory, filled with junk as fresh memory may be, between two unused margins."""

    def __init__(self, size, margin):
        self.bytes = np.empty(size + 2 * margin, np.uint8)[margin : margin + size]
        self.bytes[:] = 0x42  # as floats, a point within range
        self.written = np.zeros(size // WORD, np.uint8)
        self.visits = {}  # by library, as each counts its own phases

    def store(self, values, size):
        self.bytes[:size] = values
        self.written[: size // WORD] = True

    def region(self, library):
        if library not in self.visits:
            per_word = ctypes.c_size_t.in_dll(library, "visit_bytes_per_word").value
            self.visits[library] = np.zeros(len(self.written) * per_word, np.uint8)
        addresses = [a.ctypes.data for a in (self.bytes, self.written, self.visits[library])]
        return [addresses[0], len(self.bytes), *addresses[1:]]


class HostGpu:
    """`mode` is one of `build.MODES`; `mutation` is a pair of texts, to replace in the source."""

    def __init__(self, mode="fast", mutation=None, seed=0, capability=87):
        self.mode, self.mutation, self.capability = mode, mutation, capability
        self.calls = []
        self.free_bytes = 2**32
        self.pinned = weakref.WeakValueDictionary()  # by address
        self._allocations = weakref.WeakSet()
        self._queue = collections.deque()
        self._dice = random.Random(seed)
        self._fault = None  # like a real one, it ends all further work
        self._calls_until_fault = None

    def fail_after(self, calls):
        self._calls_until_fault = calls

    def call(self, *record, work=None):
        """Every use of the device comes through here."""
        if self._calls_until_fault is not None:
            self._calls_until_fault -= 1
            if self._calls_until_fault < 0:
                self._fault = "cudaErrorLaunchFailure: unspecified launch failure"
        if self._fault:
            raise CUDARuntimeError(self._fault)
        self.calls.append(Call(*record))
        if work:
            self._queue.append(work)

    def allocate(self, size):
        self.call("alloc", size)
        if size > self.free_bytes:
            raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
        # The checker would allow an overrun that lands in a neighbour. The sanitizer has margins
        # of its own, which ours would hide.
        allocation = Allocation(size, MARGIN if self.mode == "checked" else 0)
        self._allocations.add(allocation)
        return allocation

    def wait(self):
        while self._queue and not self._fault:
            self._queue.popleft()()
        self.call("wait")

    def compile(self, source):
        if self.mutation:
            old, new = self.mutation
            if old not in source:
                raise SystemExit(f"the mutation needs updating: the source has no {old!r}")
            source = source.replace(old, new)
        return build(source, self.mode)

    def launch(self, library, name, blocks, threads, parameters):
        entry = (ctypes.c_size_t * 3).in_dll(library, f"entry_of_{name}")
        sizes = tuple(map(len, parameters))
        if sizes != tuple(entry[1:]):
            raise TypeError(f"{name} takes parameters of {entry[1:]} bytes, and was given {sizes}")
        allocations, seed = list(self._allocations), self._dice.getrandbits(31)

        def run():
            checked = self.mode == "checked"
            regions = np.array([a.region(library) for a in allocations if checked], np.uint64)
            library.set_regions(ctypes.c_void_p(regions.ctypes.data), len(regions), checked)
            library.run_grid.restype = ctypes.c_char_p
            pointers = (ctypes.c_char_p * len(parameters))(*parameters)
            if fault := library.run_grid(entry, blocks, threads, pointers, seed):
                self._fault = f"{fault.decode()} of {name}"

        self.call("launch", sum(sizes), name, threads, sizes, work=run)
