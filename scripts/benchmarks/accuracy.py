"""The model and fitted profiles, beside real drives and beside the device that they were fitted to."""

import itertools
import json
import re

from .rig import PROCESS, SCRIPTS, Json, Rig, Server, Theft, header, row, sets

# IOPS of a real Intel D3-S4610 with 4 KiB requests, by depth (louwrentius/fio-plot).
S4610 = {
    "randread": {1: 7816, 4: 29526, 32: 63110},
    "randwrite": {1: 14636, 4: 42404, 32: 58484},
}
# WAF under uniform 4 KiB writes, by the GiB in use (Haas et al. 2025). The raw size is not
# published, and is what greedy collection needs for the last.
MICRON_WAF = {372.6: 1.11, 447.1: 1.17, 521.6: 1.28, 596.2: 1.41, 670.7: 1.60, 745.2: 1.89}
MICRON_RAW_GIB = 1066
# The real drive was not collecting, so this one needs room for all that the rounds write.
ROOMY = ["device.capacity=512MiB", "flash.over_provision=4", "flash.pages_per_block=96"]
# A drive that the transport can keep up with, and whose geometry the fit is not told.
ORIGINAL = [
    "timing.offset=auto",
    "timing.read=90us",
    "timing.program=700us",
    "timing.read_latency=25us",
    "timing.write_latency=70us",
    "timing.read_iops=45000",
    "timing.link_rate=400MB/s",
]
RECIPES = ["measure.fio", "measure-destructive.fio"]
# None of these is in the recipes.
OTHER_JOBS = [
    "--rw=randread --bs=4k --iodepth=2",
    "--rw=randread --bs=4k --iodepth=8",
    "--rw=randread --bs=16k --iodepth=4",
    "--rw=randread --bs=32k --iodepth=16",
    "--rw=randwrite --bs=16k --iodepth=4",
    "--rw=write --bs=32k --iodepth=2",
    "--rw=randrw --bs=4k --iodepth=8",
]


def filled(rig: Rig, profile: str, settings: list[str]) -> Server:
    return rig.nandemu(PROCESS, *ROOMY, *settings, profile=profile, used="fill")


def median_run(rig: Rig, server: Server, job: str) -> tuple[float, str]:
    """The IOPS and fio's output, of the middle one among the rounds."""
    runs = []
    for _ in range(rig.rounds):
        rig.fio(server, job)
        report = (server.folder / "fio.json").read_text()
        result = json.loads(report[report.index("{") :])["jobs"][0]
        runs.append((result["read"]["iops"] + result["write"]["iops"], report))
    return sorted(runs)[len(runs) // 2]


def against_real_drive(rig: Rig) -> None:
    """fio on the intel-d3-s4610 profile, beside the real drive"""
    header("4 KiB", "Depth", "Real drive, IOPS", "fio on nandemu", "Offset", "Stolen")
    for rw, depths in S4610.items():
        for depth, real in depths.items():
            server, theft = filled(rig, "intel-d3-s4610", []), Theft()
            iops, _ = median_run(rig, server, f"--rw={rw} --bs=4k --iodepth={depth} --ramp_time=300ms")
            offset = rig.stats(server)["offset_us"]
            server.stop()
            seen = f"{iops:,.0f} ({iops / real - 1:+.1%})"
            row(rw, str(depth), f"{real:,}", seen, f"{offset:.0f} µs", str(theft))


def jobs_of_recipes() -> list[str]:
    """The jobs with which the manual says to measure a drive."""
    jobs = []
    for name in RECIPES:
        sections = (SCRIPTS.parent / "config" / name).read_text().split("\n[")
        for section in sections:
            if re.match(r"\w+-\d+k-\d+\]", section):
                jobs.append(" ".join(f"--{option}" for option in re.findall(r"^\w+=.*", section, re.MULTILINE)))
    return jobs


def measure(rig: Rig, jobs: list[str]) -> list[str]:
    """The files with fio's output."""
    files = []
    for only_reads, group in itertools.groupby(jobs, key=lambda job: bool(re.search(r"--rw=(rand)?read\b", job))):
        # Jobs that write get a device each, so that none reaches collection.
        for batch in [list(group)] if only_reads else [[job] for job in group]:
            server = filled(rig, "ssd", ORIGINAL)
            for number, job in enumerate(batch):
                # The ramp fills the buffer.
                _, report = median_run(rig, server, job if only_reads else f"{job} --ramp_time=400ms")
                (server.folder / f"{number}.json").write_text(report)
                files.append(str(server.folder / f"{number}.json"))
            server.stop()
    return files


def of_a_clone(rig: Rig) -> None:
    """A profile fitted to a live device, on jobs that the fit did not see"""
    profile = str(rig.folder / "clone.toml")
    rig.run("fit", *measure(rig, jobs_of_recipes()), "-o", profile)
    score = json.loads(rig.run("fit", *measure(rig, OTHER_JOBS), "--check", profile, "--json"))
    header("Job", "Size", "Depth", "fio, IOPS", "Predicted")
    for point in score["points"]:
        predicted = f"{point['predicted']['iops']:,.0f} ({point['iops_error']:+.1%})"
        size = f"{point['bs_bytes'] // 1024} KiB"
        row(point["rw"], size, str(point["depth"]), f"{point['measured']['iops']:,.0f}", predicted)
    for skipped in score["skipped"]:
        print(f"Skipped {skipped['source']}: {skipped['why']}")


def replayed(rig: Rig, trace_options: str, replay_options: str) -> Json:
    """The report on uniformly random 4 KiB requests, replayed on a used drive."""
    trace = str(rig.folder / "trace")
    rig.run("gen", "-o", trace, "--align=4KiB", "--sequential=0", "--locality=0", *trace_options.split())
    report: Json = json.loads(rig.run("replay", trace, "--json", "--precondition=steady", *replay_options.split()))
    return report


def against_published(rig: Rig) -> None:
    """Write amplification and reads under writes, beside published figures"""
    header("GiB in use", "Micron 7450 MAX", "nandemu")
    for used, real in MICRON_WAF.items():
        # One part in 1,024, with blocks as much shorter as keeps the FTL's reserve small.
        size, spare = f"{round(used * 1024 / 4) * 4}KiB", MICRON_RAW_GIB / used - 1
        drive = [f"device.capacity={size}", f"flash.over_provision={spare}", "flash.pages_per_block=16"]
        options = " ".join(sets([*drive, "buffer.policy=none", "timing.model=none"]))
        waf = replayed(rig, f"--requests=400000 --writes=1 --span={size}", options)["waf"]
        row(str(used), f"{real:.2f}", f"{waf:.2f} ({waf / real - 1:+.1%})")

    print()
    header("Offered IOPS", "`timing.suspend`", "Read mean, µs", "Read p99, µs", "Write mean, µs")
    for iops in [10_000, 50_000, 100_000]:
        for suspend in ["both", "erase"]:
            options = f"--profile=samsung-980pro --set=flash.over_provision={MICRON_RAW_GIB / max(MICRON_WAF) - 1}"
            load = f"--requests=200000 --writes=0.9 --span=4GiB --rate={iops}"
            times = replayed(rig, load, f"{options} --set=timing.suspend={suspend}")["latency_us"]
            figures = [times["read"]["mean"], times["read"]["p99"], times["write"]["mean"]]
            row(f"{iops:,}", f"`{suspend}`", *(f"{figure:,.0f}" for figure in figures))
