"""Large devices."""

import os
import shutil
import time
from functools import partial

from .rig import UNTIMED, Rig, Server, header, row

GIB = 1 << 30


def cpu_per_request(rig: Rig, server: Server, job: str) -> list[float]:
    before = server.cpu_seconds()
    requests = rig.fio(server, job)["total_ios"]
    return [(server.cpu_seconds() - before) * 1e6 / requests]


def growth(rig: Rig) -> None:
    """The daemon's CPU time per request at 4 GiB and at 40 GiB"""
    servers = {
        size: rig.nandemu(*UNTIMED, "timing.spin=0", f"device.capacity={size}GiB", used="fill") for size in (4, 40)
    }
    # The same 512 MiB of pages, spread over each device, so that both fit the page cache.
    jobs = {}
    for size, server in servers.items():
        jobs[size] = f"--rw={{}}:{size * 8 - 4}k --bs=4k --iodepth=32"
        # More than the larger one's spare, or it alone would be writing to holes in its image.
        rig.fio(server, f"{jobs[size].format('write')} --io_size=7G --end_fsync=1", timed=False)
    header("4 KiB requests, depth 32", "4 GiB, µs", "40 GiB, µs", "Ratio")
    for kind in ["read", "write"]:
        runs = {
            str(size): partial(cpu_per_request, rig, each, jobs[size].format(kind)) for size, each in servers.items()
        }
        (small,), (large,) = rig.medians(runs).values()
        row(kind, f"{small:.2f}", f"{large:.2f}", f"{large / small:.2f}")


def large_image(rig: Rig) -> None:
    """Recovery of 16 GiB, and an image larger than RAM (needs that much disk)"""
    size = max(17, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // GIB + 3)
    if shutil.disk_usage(rig.folder).free < (size + 2) * GIB:
        raise RuntimeError(f"this part needs {size + 2} GiB free; name another folder with --dir")
    settings = ["timing.model=none", f"device.capacity={size}GiB"]
    server = rig.nandemu(*settings)
    checked = "--bs=1M --iodepth=8 --rw=write --verify=crc32c --verify_state_save=0"
    rig.fio(server, f"{checked} --do_verify=0 --size=16G --end_fsync=1", timed=False)

    def recover() -> list[float]:
        nonlocal server
        rig.fio(server, f"{checked} --do_verify=0 --offset=16G --size=100M", timed=False)
        server.stop(keep_image=True)
        started = time.monotonic()
        server = rig.nandemu(*settings, folder=server.folder)
        return [time.monotonic() - started]

    header("Measure", "Result")
    row("From `kill -9` to ready, 16 GiB written", f"{rig.medians({'': recover})[''][0]:.2f} s")
    rig.fio(server, f"{checked} --do_verify=0 --offset=16G --end_fsync=1", timed=False)
    read = rig.fio(server, f"{checked} --rw=read", timed=False)
    row(f"{size} GiB written and verified by fio", f"{read['iops']:,.0f} MiB/s read")
    for depth in [1, 32]:
        image = os.open(server.folder / "image", os.O_RDONLY)
        os.posix_fadvise(image, 0, 0, os.POSIX_FADV_DONTNEED)
        os.close(image)
        iops = rig.fio(server, f"--rw=randread --bs=4k --iodepth={depth}")["iops"]
        row(f"4 KiB random reads that miss the page cache, depth {depth}", f"{iops:,.0f} IOPS")
