"""How closely the live device keeps to its model."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path

from .rig import PROCESS, Rig, Server, Theft, header, row, sets

READS = "--rw=randread --bs=4k"
PLOT = Path("steady-state.svg")


def lateness(rig: Rig, server: Server, job: str) -> list[float]:
    rig.stats(server)
    iops = rig.fio(server, job)["iops"]
    late = rig.stats(server)["lateness_us"]
    return [iops, late["p50"], late["p99"]]


def median_micros(rig: Rig, server: Server) -> list[float]:
    return [rig.fio(server, f"{READS} --iodepth=1")["lat_ns"]["percentile"]["50.000000"] / 1000]


def calibrated(rig: Rig, server: Server, delay: int, run: Callable[[], list[float]]) -> list[float]:
    """`run`'s figures and then the offset, measured afresh because the transport's latency drifts."""
    offset = rig.run("calibrate", "--nbd", "--delay", f"{delay}us", "--reads", str(400_000 // delay)).strip()
    rig.run("ctl", "--control", "ctl", "set", offset, cwd=server.folder)
    return [*run(), float(offset.split("=")[1].removesuffix("us"))]


def delays(rig: Rig) -> None:
    """Lateness, and the delays that fio sees"""
    server = rig.fill(rig.nandemu(PROCESS))
    jobs = {"Depth 1": "--iodepth=1", "50,000 IOPS": "--iodepth=8 --rate_iops=50000"}
    header("4 KiB random reads", "IOPS", "Median lateness, µs", "p99, µs")
    runs = {name: partial(lateness, rig, server, f"{READS} {job}") for name, job in jobs.items()}
    for name, (iops, median, p99) in rig.medians(runs).items():
        row(name, f"{iops:,.0f}", f"{median:.2f}", f"{p99:.1f}")
    server.stop()

    print()
    header("Read delay", "Offset", "fio's median, µs", "With no offset", "nbdkit's delay filter")
    for micros in [1000, 200]:
        model = [PROCESS, "timing.model=fixed", f"timing.read={micros}us", "timing.program=0", "timing.erase=0"]
        servers = {"offset": rig.nandemu(*model), "plain": rig.nandemu(*model)}
        # The filter counts in whole milliseconds.
        if micros % 1000 == 0:
            servers["nbdkit"] = rig.nbdkit("--filter=delay", f"delay-read={micros // 1000}ms")
        runs = {name: partial(median_micros, rig, rig.fill(each)) for name, each in servers.items()}
        runs["offset"] = partial(calibrated, rig, servers["offset"], micros, runs["offset"])
        seen = rig.medians(runs)
        cells = [f"{time:,.0f} ({time / micros - 1:+.1%})" for time, *_ in seen.values()]
        row(f"{micros:,} µs", f"{seen['offset'][-1]:.0f} µs", *[*cells, ""][:3])
        rig.stop_all()


def against_model(rig: Rig) -> None:
    """The live device beside closed-loop replay, with the femu profile"""
    few_dies = ["flash.channels=1", "flash.dies_per_channel=2"]
    header("4 KiB random", "Dies", "Depth", "Replay, IOPS", "Offset", "fio", "With no offset", "Stolen")
    for shape, depths in [([], [1, 4]), (few_dies, [32])]:
        for kind in ["read", "write"]:
            compare_with_replay(rig, kind, shape, depths)
            rig.stop_all()


def compare_with_replay(rig: Rig, kind: str, shape: list[str], depths: list[int]) -> None:
    is_read = kind == "read"
    # Writes go to a large empty device, so that neither run reaches collection.
    settings = [*shape, f"device.capacity={1 if is_read else 12}GiB"]
    trace = str(rig.folder / "trace")
    rig.run("gen", "-o", trace, "--writes", "0" if is_read else "1", "--sequential", "0", "--locality", "0")
    offset, plain = (rig.nandemu(PROCESS, *settings, profile="femu") for _ in range(2))
    for server in [offset, plain] if is_read else []:
        rig.run("ctl", "--control", "ctl", "set", "timing.model=none", cwd=server.folder)
        rig.fill(server)
        rig.run("ctl", "--control", "ctl", "set", "timing.model=parallel", cwd=server.folder)
    for depth in depths:
        how = ["--depth", str(depth), "--precondition", "fill" if is_read else "none"]
        stats = json.loads(rig.run("replay", trace, "--json", "--profile", "femu", *how, *sets(settings)))
        expected = stats["latency_us"]["all"]["count"] / stats["elapsed_s"]
        job = f"--rw=rand{kind} --bs=4k --iodepth={depth} --size=1G"
        with_offset = partial(calibrated, rig, offset, 40 if is_read else 200, partial(lateness, rig, offset, job))
        theft = Theft()
        live = rig.medians({"offset": with_offset, "plain": partial(lateness, rig, plain, job)})
        cells = (f"{iops:,.0f} ({iops / expected - 1:+.1%})" for iops, *_ in live.values())
        dies, offset_used = "2" if shape else "64", f"{live['offset'][-1]:.0f} µs"
        row(kind, dies, str(depth), f"{expected:,.0f}", offset_used, *cells, str(theft))


def limits(rig: Rig) -> None:
    """The highest rates at which a live device keeps to its model, over NBD"""
    quick_flash = ["timing.read=1us", "timing.program=1us", "timing.erase=1us", "timing.channel_rate=64GB/s"]
    server = rig.fill(rig.fill(rig.nandemu(PROCESS, *quick_flash, "timing.link_rate=64GB/s", "timing.offset=auto")))
    # Each job, the setting that caps it, and a value of that which no host reaches.
    jobs = {
        "4 KiB random read, depth 32, IOPS": (f"{READS} --iodepth=32", "timing.read_iops={}", 2_000_000),
        "1 MiB read, depth 8, MiB/s": ("--rw=read --bs=1M --iodepth=8", "timing.link_rate={}MiB/s", 32_000),
        "1 MiB overwrite, depth 8, MiB/s": ("--rw=write --bs=1M --iodepth=8", "timing.link_rate={}MiB/s", 32_000),
    }

    def seen(job: str, setting: str, rate: int) -> float:
        rig.run("ctl", "--control", "ctl", "set", setting.format(rate), cwd=server.folder)
        return rig.medians({"": lambda: [rig.fio(server, job)["iops"]]})[""][0]

    header("Job", "The model's rate", "fio sees", "Stolen")
    for name, (job, setting, too_high) in jobs.items():
        theft = Theft()
        # From above what the host can do, down by a tenth at a time until fio is within 5%.
        rate = round(1.1 * seen(job, setting, too_high))
        while (found := seen(job, setting, rate)) < 0.95 * rate:
            rate = round(0.9 * rate)
        row(name, f"{rate:,}", f"{found:,.0f}", str(theft))


def fall(rig: Rig) -> None:
    """Random writes from a new drive to a used one, plotted in ./steady-state.svg"""
    server = rig.nandemu(PROCESS, "device.capacity=2GiB")
    seconds = 60
    job = f"--rw=randwrite --bs=4k --iodepth=32 --runtime={seconds} --write_iops_log=log --log_avg_msec=1000"
    rig.fio(server, job)
    lines = (server.folder / "log_iops.1.log").read_text().splitlines()
    points = [(int(line.split(",")[0]) / 1000, int(line.split(",")[1])) for line in lines]
    PLOT.write_text(plot(points, seconds))
    header("First 5 s, IOPS", "Last 5 s, IOPS")
    row(*(f"{sum(iops for _, iops in part) / len(part):,.0f}" for part in (points[:5], points[-5:])))


def plot(points: list[tuple[float, int]], seconds: int) -> str:
    step = 20_000
    top = (max(iops for _, iops in points) // step + 1) * step

    def x(time: float) -> float:
        return round(70 + 550 * time / seconds, 1)

    def y(iops: float) -> float:
        return round(250 - 210 * iops / top, 1)

    parts = [
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 640 290" font-family="sans-serif" font-size="13">',
        '<rect width="640" height="290" fill="white"/>',
        '<text x="70" y="22">4 KiB random writes at depth 32 on a new 2 GiB device, IOPS</text>',
    ]
    for iops in range(0, top + 1, step):
        parts.append(f'<path d="M70 {y(iops)}H620" stroke="#ddd"/>')
        parts.append(f'<text x="62" y="{y(iops) + 4}" text-anchor="end">{iops:,}</text>')
    parts += [f'<text x="{x(time)}" y="272" text-anchor="middle">{time} s</text>' for time in range(0, seconds + 1, 10)]
    line = " ".join(f"{x(time)},{y(iops)}" for time, iops in points)
    return "\n".join([*parts, f'<polyline points="{line}" fill="none" stroke="#1f6feb" stroke-width="2"/>', "</svg>\n"])
