"""One experiment on several hosts that share a results folder.

`jax.distributed` numbers the processes, makes them start and end together, and stops the rest when
one dies. Seeds are independent, so no array passes between hosts.
"""

import dataclasses
import os
import signal
import sys
import threading
from collections.abc import Callable

import jax

_HEARTBEAT_SECONDS = 10
_LONGEST_WAIT_SECONDS = 14 * 24 * 3600  # of a finished process for the others
# What JAX reads. A batch script has most of them, but only `srun` sets those of a step.
_SRUN = {"SLURM_JOB_ID", "SLURM_STEP_NODELIST", "SLURM_NTASKS", "SLURM_PROCID", "SLURM_LOCALID"}


@dataclasses.dataclass(frozen=True)
class Cluster:
    """Where the processes meet. With nothing given, Slurm says."""

    coordinator: str | None
    num_processes: int | None
    process_id: int | None

    def __post_init__(self) -> None:
        if self.coordinator is None or self.num_processes is None or self.process_id is None:
            if (
                any(v is not None for v in dataclasses.astuple(self))
                or not os.environ.keys() >= _SRUN
            ):
                raise ValueError(
                    "outside srun, --distributed needs --coordinator, --num-processes "
                    "and --process-id"
                )
            return
        host, _, port = self.coordinator.rpartition(":")
        if not (host and port.isdecimal() and 0 < int(port) < 2**16):
            raise ValueError(f"--coordinator must be HOST:PORT, got {self.coordinator!r}")
        if not 0 <= self.process_id < self.num_processes:
            raise ValueError("--process-id must be from 0 to one less than --num-processes")

    def join(self) -> None:
        """Wait for every process. Process 0 listens, only on the coordinator's address if given."""
        jax.config.update("jax_cpu_collectives_implementation", None)  # which would open more ports
        jax.distributed.initialize(
            self.coordinator,
            self.num_processes,
            self.process_id,
            local_device_ids=self._devices(),
            cluster_detection_method="deactivate" if self.coordinator else "slurm",
            coordinator_bind_address=self.coordinator,
            heartbeat_timeout_seconds=_HEARTBEAT_SECONDS,
            shutdown_timeout_seconds=_LONGEST_WAIT_SECONDS,
        )

    def _devices(self) -> list[int] | None:
        """Under Slurm JAX gives task i of a node its GPU i. An empty list leaves it all it sees.

        That is right for a node's only task, and for one that Slurm gave GPUs of its own.
        """
        alone = os.environ.get("SLURM_NTASKS") == os.environ.get("SLURM_STEP_NUM_NODES")
        visible = (os.environ.get(f"{kind}_VISIBLE_DEVICES") for kind in ("CUDA", "ROCR"))
        bound = "SLURM_GPUS_PER_TASK" in os.environ or any(v and "," not in v for v in visible)
        chosen = self.coordinator or "JAX_LOCAL_DEVICE_IDS" in os.environ
        return [] if (alone or bound) and not chosen else None


def supervised(work: Callable[[], int]) -> int:
    """Run `work` in a child that dies with this process, and return its exit code.

    JAX aborts a process whose peer has died, so only a parent can say what that means.
    """
    reader, writer = os.pipe()
    child = os.fork()
    if not child:
        os.close(writer)
        threading.Thread(target=lambda: os.read(reader, 1) or os._exit(1), daemon=True).start()
        _exit_with(work)
    signal.signal(signal.SIGINT, lambda *_: os.kill(child, signal.SIGINT))
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if code < 0:
        raise OSError(
            "a process of this run died or could not be reached. Every finished seed is saved: "
            "run the same command again to finish"
        )
    return code


def _exit_with(work: Callable[[], int]) -> None:
    """Leave at once, since JAX's exit handler would wait for the other processes."""
    code = 1
    try:
        code = work()
    except BaseException:
        sys.excepthook(*sys.exc_info())
    finally:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(code)
