"""Working in step on many ranks, so that an error on one is raised on all."""

import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cached_property
from hashlib import blake2b
from typing import Any

import numpy as np

from ...arrays import Array, length
from ...errors import InvalidTypeError, InvalidValueError, MissingExtraError, OpspaceError, UnsupportedProblemError
from ...extras import require

_is_working: ContextVar[bool] = ContextVar("is_working", default=False)


class Team:
    """The ranks of a communicator. All their messages are one collective call, `gather`, which also carries errors.

    A rank that fails within `together` makes that call once more, and so meets the others wherever they next wait.
    Any other collective call must therefore come straight after a `gather`.
    """

    def __init__(self, comm: Any) -> None:
        if not isinstance(comm, require("mpi4py.MPI").Intracomm) or not comm:
            raise InvalidTypeError(f"comm must be a communicator of mpi4py, such as MPI.COMM_WORLD, not {comm!r:.80}")
        self.comm, self.rank, self.size = comm, comm.rank, comm.size

    @cached_property
    def petsc(self) -> Any:
        """The module. Starting it is collective, so for a team of only some ranks each starts it by itself."""
        mpi = require("mpi4py.MPI")
        if "petsc4py.PETSc" not in sys.modules and self.size < mpi.COMM_WORLD.size:
            require("petsc4py").init(comm=mpi.COMM_SELF)
        petsc = require("petsc4py.PETSc")
        if (kind := np.dtype(petsc.ScalarType)) != np.float64:
            raise MissingExtraError(f"PETSc was built for {kind} numbers, but float64 is needed; see docs/mpi.md")
        with suppress(TypeError, petsc.Error):
            if petsc.Comm(self.comm).size == self.size:
                return petsc
        raise MissingExtraError("PETSc was built without the MPI that mpi4py uses; docs/mpi.md says how to build it")

    @property
    def neighbours(self) -> int:
        """How many of the ranks are on this machine. It is collective."""
        return self.gather(name := require("mpi4py.MPI").Get_processor_name()).count(name)

    @contextmanager
    def call(self) -> Iterator[None]:
        """A user's collective call. Within another, the ranks would not make it equally often."""
        if _is_working.get():
            raise UnsupportedProblemError("a distributed function cannot be used within data: gather() it first")
        token = _is_working.set(True)
        try:
            with self.together():
                yield
        finally:
            _is_working.reset(token)

    @contextmanager
    def together(self) -> Iterator[None]:
        """A block that ends normally on every rank, or raises on every rank."""
        try:
            yield
        except BaseException as error:
            if not vars(error).get("is_on_all_ranks"):
                vars(error)["is_on_all_ranks"] = True
                reports = self.comm.allgather((_described(error), None))
                first = next(rank for rank, (failure, _) in enumerate(reports) if failure)
                if reports[first][0][0] != reports[self.rank][0][0]:  # a caller that catches one kind must stay in step
                    raise _rebuilt(first, *reports[first][0]) from error
            raise
        self.gather()

    def gather(self, value: Any = None) -> list[Any]:
        """The value from each rank."""
        failures, values = zip(*self.comm.allgather((None, value)), strict=True)
        for rank, failure in enumerate(failures):
            if failure:
                raise _rebuilt(rank, *failure)
        return list(values)

    def gather_at(self, root: int | None, value: Any) -> list[Any] | None:
        """The same, on one rank alone, and None on the others. With no root, on all."""
        if root is None:
            return self.gather(value)
        self.gather()
        values: list[Any] | None = self.comm.gather(value, root)
        return values

    def scatter(self, make: Callable[[], Iterable[Any]]) -> Any:
        """Rank 0 makes a value for each rank."""
        with self.together():
            values = None if self.rank else list(make())
        return self.comm.scatter(values)

    def sum(self, value: Any) -> Any:
        """The sum of a number or an array, which is the same to the last bit on every rank."""
        return sum(self.gather(value))

    def any(self, flag: Any) -> bool:
        """Whether it holds on some rank."""
        return any(self.gather(bool(flag)))

    def length(self, vector: Array) -> float:
        """The norm of a vector of which each rank holds a piece."""
        return length(np.array(self.gather(length(vector))))

    def check_same(self, what: str, *values: Any) -> None:
        """Refuse arrays or plain values that differ between the ranks."""
        digest = blake2b()
        for value in values:
            digest.update(np.ascontiguousarray(value).data if isinstance(value, np.ndarray) else repr(value).encode())
        digests = self.gather(digest.digest())
        for rank, other in enumerate(digests):
            if other != digests[0]:
                raise InvalidValueError(f"{what} must be the same on every rank, but ranks 0 and {rank} differ")


def _described(error: BaseException) -> tuple[bytes, str]:
    """Its kind and its message, since the error itself may hold what cannot be sent."""
    with suppress(Exception):
        return pickle.dumps(type(error)), str(error)
    return pickle.dumps(OpspaceError), f"{type(error).__name__}: {error}"


def _rebuilt(rank: int, kind: bytes, message: str) -> BaseException:
    error: BaseException = OpspaceError(message)
    with suppress(Exception):
        error = pickle.loads(kind)(message)
    error.add_note(f"This was raised on rank {rank}.")
    vars(error)["is_on_all_ranks"] = True
    return error
