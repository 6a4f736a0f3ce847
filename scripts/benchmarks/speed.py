"""Throughput with no NAND delays."""

import statistics
from functools import partial

from .rig import UNTIMED, Rig, Server, Theft, header, medians_of, row

RANDOM_WRITES = "--rw=randwrite --bs=4k --iodepth=32"
OVERWRITES = "1 MiB overwrite, depth 8, MiB/s"
ON_A_FULL_DEVICE = {
    "4 KiB random read, depth 1, IOPS": "--rw=randread --bs=4k --iodepth=1",
    "4 KiB random read, depth 32, IOPS": "--rw=randread --bs=4k --iodepth=32",
    "1 MiB read, depth 8, MiB/s": "--rw=read --bs=1M --iodepth=8",
    OVERWRITES: "--rw=write --bs=1M --iodepth=8",
}
ON_AN_EMPTY_DEVICE = "4 KiB random write on a tenth, depth 32, IOPS", f"{RANDOM_WRITES} --size=102M"


def rate(rig: Rig, server: Server, job: str) -> list[float]:
    """Requests a second, which for 1 MiB requests is MiB/s, and nandemu's WAF."""
    is_ours = (server.folder / "ctl").exists()
    if is_ours:
        rig.stats(server)
    iops = rig.fio(server, job)["iops"]
    return [iops, rig.stats(server)["waf"] if is_ours else 0]


def race(rig: Rig, servers: dict[str, Server], job: str) -> dict[str, list[float]]:
    return rig.medians({name: partial(rate, rig, server, job) for name, server in servers.items()})


def start_peers(rig: Rig) -> dict[str, Server]:
    return {
        "nandemu": rig.nandemu(*UNTIMED),
        "nbdkit": rig.nbdkit(),
        "nbdkit -t 1": rig.nbdkit("-t", "1"),
        "qemu-nbd": rig.peer("qemu-nbd", "-t", "-f", "raw", "-k", "{}/nbd", "{}/image"),
        "durability=host": rig.nandemu("timing.model=none"),
    }


def full_peers(rig: Rig) -> dict[str, Server]:
    return {name: rig.fill(rig.fill(server)) for name, server in start_peers(rig).items()}


def peers_header(servers: dict[str, Server]) -> None:
    header("Job", "Ratio", "Middle half", *servers, "WAF", "Stolen")


def peers_row(rig: Rig, servers: dict[str, Server], name: str, job: str) -> None:
    theft = Theft()
    runs = rig.take_turns({name: partial(rate, rig, server, job) for name, server in servers.items()})
    results = {name: medians_of(each) for name, each in runs.items()}
    rival = max("nbdkit", "nbdkit -t 1", key=lambda name: results[name][0])
    # The machine's speed drifts, so only runs of the same round are compared.
    ratios = sorted(ours[0] / theirs[0] for ours, theirs in zip(runs["nandemu"], runs[rival], strict=True))
    quarter, waf = len(ratios) // 4, results["nandemu"][1]
    row(
        name,
        f"{statistics.median(ratios):.2f}",
        f"{ratios[quarter]:.2f} to {ratios[-1 - quarter]:.2f}",
        *(f"{result[0]:,.0f}" for result in results.values()),
        f"{waf:.2f}" if waf else "",
        str(theft),
    )


def against_peers(rig: Rig) -> None:
    """Speed beside nbdkit and qemu-nbd"""
    servers = start_peers(rig)
    peers_header(servers)
    # Long enough for nandemu to have gone round all of its flash, as the others have their tenth.
    for server in servers.values():
        rig.fio(server, f"{ON_AN_EMPTY_DEVICE[1]} --io_size=1400M --norandommap", timed=False)
    peers_row(rig, servers, *ON_AN_EMPTY_DEVICE)
    rig.stop_all()

    servers = full_peers(rig)
    for name, job in ON_A_FULL_DEVICE.items():
        peers_row(rig, servers, name, job)
    for server in servers.values():
        rig.fio(server, f"{RANDOM_WRITES} --io_size=1G --norandommap", timed=False)
    peers_row(rig, servers, "4 KiB random write, steady state, depth 32, IOPS", RANDOM_WRITES)


def overwrites(rig: Rig) -> None:
    """The 1 MiB overwrites of `speed` alone, since that close race needs many rounds"""
    servers = full_peers(rig)
    peers_header(servers)
    peers_row(rig, servers, OVERWRITES, ON_A_FULL_DEVICE[OVERWRITES])


def of_profiles(rig: Rig) -> None:
    """Speed of the papers' profiles"""
    names = ["clash", "lbuffer", "cbf", "cluster", "hytia"]
    origin = {"hytia": ["origin.path=origin"]}
    servers = {name: rig.fill(rig.nandemu(*UNTIMED, *origin.get(name, []), profile=name)) for name in names}
    header("Job", *(f"`{name}`" for name in names))
    for name, job in [*ON_A_FULL_DEVICE.items(), ("4 KiB random write, depth 32, IOPS", RANDOM_WRITES)]:
        results = race(rig, servers, job).values()
        row(name, *(f"{iops:,.0f}" + f" (WAF {waf:.1f})" * (job == RANDOM_WRITES) for iops, waf in results))
