"""Starts servers, runs fio against them in turns, and prints tables."""

import json
import os
import statistics
import subprocess
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

SCRIPTS = Path(__file__).resolve().parent.parent
PROCESS = "flash.durability=process"
UNTIMED = ("timing.model=none", PROCESS)
# Larger images are there to measure scale, and are left as they are.
LARGEST_CACHED = 4 << 30

Json = dict[str, Any]
Contestants = Mapping[str, Callable[[], Sequence[float]]]


@dataclass
class Server:
    process: subprocess.Popen[bytes]
    folder: Path

    @property
    def uri(self) -> str:
        return f"nbd+unix:///?socket={self.folder}/nbd"

    def cpu_seconds(self) -> float:
        tasks = Path(f"/proc/{self.process.pid}/task").glob("*/schedstat")
        return sum(int(task.read_text().split()[0]) for task in tasks) / 1e9

    def cache_files(self, for_small_writes: bool) -> None:
        """Some hosts drop idle pages from the page cache, which would hurt whoever waited longest for a turn."""
        buffer = bytearray(1 << 20)
        for path in [self.folder / "image", self.folder / "origin"]:
            if path.exists() and path.stat().st_size <= LARGEST_CACHED:
                with open(path, "rb", buffering=0) as file:
                    # Read-ahead makes large folios, into which a plain server's small writes are slow.
                    if for_small_writes:
                        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
                    while file.readinto(buffer):
                        pass

    def stop(self, keep_image: bool = False) -> None:
        self.process.kill()
        self.process.wait()
        for name in ["nbd"] if keep_image else ["nbd", "image", "origin"]:
            (self.folder / name).unlink(missing_ok=True)


def sets(settings: Iterable[str]) -> list[str]:
    return [word for setting in settings for word in ("--set", setting)]


class Rig:
    def __init__(self, binary: str, folder: Path, rounds: int, seconds: float, old: str | None) -> None:
        self.old = old
        self.binary, self.folder, self.rounds, self.seconds = binary, folder, rounds, seconds
        self.servers: list[Server] = []

    def __enter__(self) -> "Rig":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop_all()

    def old_binary(self) -> str:
        if not self.old:
            raise RuntimeError("this part compares with an older nandemu; build one, and name it with --old")
        return str(Path(self.old).resolve(strict=True))

    def stop_all(self) -> None:
        for server in self.servers:
            server.stop()

    def new_folder(self) -> Path:
        folder = self.folder / str(len(list(self.folder.iterdir())))
        folder.mkdir()
        return folder

    def start(self, command: Sequence[str], folder: Path) -> Server:
        with open(folder / "log", "wb") as log:
            server = Server(subprocess.Popen(command, cwd=folder, stdout=log, stderr=log), folder)
        self.servers.append(server)
        while not (folder / "nbd").exists() or (command[0] == self.binary and not is_ready(folder)):
            if server.process.poll() is not None:
                raise RuntimeError(f"{command[0]} ended: {(folder / 'log').read_text()}")
            time.sleep(0.002)
        return server

    def nandemu(self, *settings: str, profile: str = "ssd", used: str = "", folder: Path | None = None) -> Server:
        """A 1 GiB device. `used` is a precondition."""
        folder = folder or self.new_folder()
        options = ["--image", "image", "--profile", profile, *sets(["device.capacity=1GiB", *settings])]
        if used:
            self.run("format", "--precondition", used, *options, cwd=folder)
        return self.start([self.binary, "serve", "--nbd", "nbd", "--control", "ctl", *options], folder)

    def peer(self, *command: str) -> Server:
        """Another server, on a sparse 1 GiB file. `{}` stands for its folder."""
        folder = self.new_folder()
        with open(folder / "image", "wb") as image:
            image.truncate(1 << 30)
        return self.start([word.replace("{}", str(folder)) for word in command], folder)

    def nbdkit(self, *options: str) -> Server:
        return self.peer("nbdkit", "-f", "-U", "{}/nbd", "file", "file={}/image", *options)

    def run(self, *arguments: str, cwd: Path | None = None) -> str:
        done = subprocess.run([self.binary, *arguments], cwd=cwd, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr)
        return done.stdout

    def stats(self, server: Server) -> Json:
        """The counters since the last call."""
        stats: Json = json.loads(self.run("stats", "--json", "--reset", "--control", "ctl", cwd=server.folder))
        return stats

    def fio(self, server: Server, job: str, timed: bool = True) -> Json:
        """fio's figures for the direction that moved more."""
        if timed:
            server.cache_files(for_small_writes={"--rw=randwrite", "--bs=4k"} <= set(job.split()))
        limits = f"--time_based --runtime={self.seconds * 1000:.0f}ms --norandommap --randrepeat=0"
        command = ["fio", "--name=job", "--ioengine=nbd", f"--uri={server.uri}", "--output=fio.json"]
        command += ["--output-format=json", "--lat_percentiles=1", *(limits * timed).split(), *job.split()]
        done = subprocess.run(command, cwd=server.folder, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"fio {job}: {done.stderr}")
        text = (server.folder / "fio.json").read_text()
        result: dict[str, Json] = json.loads(text[text.index("{") :])["jobs"][0]
        return max(result["read"], result["write"], key=lambda side: side["io_bytes"])

    def fill(self, server: Server) -> Server:
        self.fio(server, "--rw=write --bs=1M --iodepth=8 --end_fsync=1", timed=False)
        return server

    def take_turns(self, contestants: Contestants) -> dict[str, list[Sequence[float]]]:
        """Runs each contestant once a round, a different one first each time."""
        names = list(contestants)
        results: dict[str, list[Sequence[float]]] = {name: [] for name in names}
        for round_number in range(self.rounds):
            first = round_number % len(names)
            for name in names[first:] + names[:first]:
                # Nobody pays for writing back another's pages.
                os.sync()
                results[name].append(contestants[name]())
        return results

    def medians(self, contestants: Contestants) -> dict[str, list[float]]:
        return {name: medians_of(runs) for name, runs in self.take_turns(contestants).items()}


def medians_of(runs: Sequence[Sequence[float]]) -> list[float]:
    return [statistics.median(each) for each in zip(*runs, strict=True)]


class Theft:
    """Prints as the share of processor time that a hypervisor has kept back since it was made."""

    def __init__(self) -> None:
        self.start = self.ticks()

    @staticmethod
    def ticks() -> list[int]:
        return [int(count) for count in Path("/proc/stat").read_text().split()[1:9]]

    def __str__(self) -> str:
        passed = [now - then for now, then in zip(self.ticks(), self.start, strict=True)]
        return f"{passed[-1] / sum(passed):.0%}"


def is_ready(folder: Path) -> bool:
    return b"ready nbd" in (folder / "log").read_bytes()


def header(*cells: str) -> None:
    row(*cells)
    print("|---" * len(cells) + "|")


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)
