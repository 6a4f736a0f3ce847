//! `compare`: its reports, its failures, and sweeps that run elsewhere.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;
use tempfile::{TempDir, tempdir};

use crate::harness::*;
use crate::replay::{command, json};

const SWEEP: &str =
    "--set buffer.size=1MiB --drain --vary profile=ssd,cluster --vary buffer.policy=lru,lbuffer";
/// Means something to a shell, a spreadsheet and a browser.
const AWKWARD: &str = "=1+1 <b>'$(touch planted)\",\n.log";

fn with_traces(names: &[&str]) -> TempDir {
    let dir = tempdir().unwrap();
    for (seed, name) in names.iter().enumerate() {
        succeeds(
            command(dir.path(), &format!("gen -n 2000 --span 16MiB --seed {seed} -o")).arg(name),
        );
    }
    dir
}

fn rows(path: &Path) -> Vec<std::collections::HashMap<String, String>> {
    csv::Reader::from_path(path).unwrap().deserialize().map(Result::unwrap).collect()
}

#[test]
fn every_combination_gives_what_replay_gives_in_every_report() {
    let dir = with_traces(&["a", "b"]);
    let run = |line: &str| command(dir.path(), line);
    let report = json(&mut run(&format!("compare a b {SWEEP} --csv out.csv --html out.html")));
    let (runs, rows) = (report["runs"].as_array().unwrap(), rows(&dir.path().join("out.csv")));
    assert_eq!((runs.len(), rows.len()), (8, 8));
    for (each, row) in runs.iter().zip(&rows) {
        let (trace, profile, policy) = (&row["trace"], &row["profile"], &row["buffer.policy"]);
        let alone = format!(
            "replay {trace} --profile {profile} --set buffer.size=1MiB --set buffer.policy={policy} --drain"
        );
        assert_eq!(each["result"], json(&mut run(&alone)), "{alone}");
        assert_eq!(row["nand.programs"], each["result"]["nand"]["programs"].to_string());
    }

    let page = fs::read_to_string(dir.path().join("out.html")).unwrap();
    for chart in [
        "Response time",
        "Erases",
        "WAF by cause",
        "Hit ratio",
        "Latency distribution",
        "Wear",
        "α over time",
    ] {
        assert_eq!(page.matches(&format!("<figcaption>{chart}")).count(), 2, "{chart}");
    }
    assert!(
        ["<script", "src=", "href=", "url(", "NaN"].iter().all(|unwanted| !page.contains(unwanted))
    );
    let table = succeeds(&mut run("compare a --vary depth=1,8 --vary precondition=none"));
    assert!(table.lines().nth(3).unwrap().starts_with("8      none"), "{table}");
}

#[test]
fn a_failing_combination_or_trace_loses_no_other() {
    let dir = with_traces(&["a"]);
    let mut compare = command(
        dir.path(),
        "compare a absent --vary flash.page_size=3KiB,4KiB --csv out.csv --html out.html",
    );
    fails(&mut compare, 1, "3 of 4 runs failed");
    let rows = rows(&dir.path().join("out.csv"));
    assert!(rows[0]["error"].contains("power of two") && rows[2]["error"].contains("cannot open"));
    assert_eq!((&*rows[1]["error"], &*rows[1]["trace.requests"]), ("", "2000"));
    assert!(fs::read_to_string(dir.path().join("out.html")).unwrap().contains("power of two"));
}

#[test]
fn bad_usage_is_refused_before_any_run() {
    let dir = with_traces(&["a"]);
    let run = |line| command(dir.path(), line);
    fails(&mut run("compare a --vary buffer.polcy=lru"), 2, "buffer.policy");
    fails(&mut run("compare a --vary buffer.size=1MiB,big"), 2, "expected a size");
    fails(&mut run("compare a --vary profile=clsh"), 2, "clash");
    fails(&mut run("compare a --vary seed=1 --vary seed=2"), 2, "varied twice");
    fails(&mut run("compare a --csv ./a"), 2, "also an input");
    fails(&mut run("compare a --csv - --json"), 2, "standard output");
    fails(&mut run("compare a --csv out --html out"), 2, "give each its own file");
    fails(&mut run("compare absent --html nowhere/out.html"), 1, "cannot write nowhere");
    fails(&mut run("compare - --commands out"), 2, "must be a file");
    fails(&mut run("compare --merge a --drain"), 2, "--drain");
}

#[test]
fn the_page_marks_no_winner_among_figures_that_look_alike() {
    let dir = tempdir().unwrap();
    succeeds(&mut command(dir.path(), "gen -n 2000 --span 16MiB --writes 0 --rate 20 -o paced"));
    let line = "compare paced --precondition fill --vary timing.read=20us,200us --html out.html";
    let report = json(&mut command(dir.path(), line));
    let elapsed = |run: usize| report["runs"][run]["result"]["elapsed_s"].as_f64().unwrap();
    assert!(elapsed(0) < elapsed(1), "the rates must differ, if only slightly");
    let page = fs::read_to_string(dir.path().join("out.html")).unwrap();
    assert_eq!(page.matches("<td>20</td>").count(), 2, "both show 20 IOPS, unmarked");
    assert!(page.contains("<td class=\"best\">"), "the latencies do differ");
}

#[test]
fn users_text_stays_text() {
    let dir = with_traces(&[AWKWARD]);
    let mut compare =
        command(dir.path(), "compare --vary flash.image=<i>@x,@y --csv out.csv --html out.html");
    succeeds(compare.arg(AWKWARD));
    let rows = rows(&dir.path().join("out.csv"));
    assert_eq!((&rows[1]["trace"], &*rows[1]["flash.image"]), (&format!("'{AWKWARD}"), "'@y"));
    let page = fs::read_to_string(dir.path().join("out.html")).unwrap();
    assert!(page.contains("&lt;b&gt;") && !page.contains("<b>") && !page.contains("<i>"));
}

#[test]
fn control_characters_in_a_name_reach_no_report() {
    let name = "a\x1b[31m\x07\r\u{9b}\u{202e}b";
    let dir = with_traces(&[name]);
    for line in [
        "compare --vary flash.image=x\x01y,z --csv -",
        "compare --vary flash.image=x\x01y,z --html -",
        "compare",
        "replay",
    ] {
        let report = succeeds(command(dir.path(), line).arg(name));
        assert!(report.contains("[31m"), "{line}");
        assert!(
            !report.contains(|c: char| (c.is_control() && c != '\n') || c == '\u{202e}'),
            "{line}"
        );
    }
    fails(command(dir.path(), "replay").arg("no\x1bsuch"), 1, "no\u{fffd}such");
}

#[test]
fn printed_commands_and_a_slurm_array_merge_into_the_same_report() {
    let dir = with_traces(&[AWKWARD]);
    let compare = |more: &str| {
        let mut compare = command(dir.path(), &format!("compare {SWEEP} {more}"));
        compare.arg(AWKWARD);
        compare
    };
    let bash = |script: &str, task: usize| {
        let mut bash = Command::new("bash");
        succeeds(
            bash.current_dir(dir.path())
                .env("SLURM_ARRAY_TASK_ID", task.to_string())
                .args(["-c", script]),
        );
    };
    let merge = |folder: &str| {
        let mut merge = command(dir.path(), "compare --merge");
        merge.args((1..=4).map(|number| format!("{folder}/{number}.json")));
        merge
    };
    let whole: Value = serde_json::from_str(&succeeds(&mut compare("--json"))).unwrap();
    let table = succeeds(&mut compare(""));

    succeeds(&mut compare("--commands parallel")).lines().for_each(|line| bash(line, 0));
    let script = succeeds(&mut compare("--slurm array"));
    assert!(script.contains("#SBATCH --array=1-4\n"));
    (1..=4).for_each(|task| bash(&script, task));
    for folder in ["parallel", "array"] {
        assert_eq!(succeeds(&mut merge(folder)), table);
        assert_eq!(
            json(&mut merge(folder))["runs"][3]["result"]["host"],
            whole["runs"][3]["result"]["host"]
        );
    }
    assert!(!dir.path().join("planted").exists());

    fs::write(dir.path().join("array/2.json"), "").unwrap();
    fails(merge("array").args(["--csv", "out.csv"]), 1, "1 of 4 runs failed");
    assert_eq!(
        rows(&dir.path().join("out.csv")).iter().filter(|row| row["error"].is_empty()).count(),
        3
    );
}

#[test]
fn merged_runs_are_told_apart_by_their_options_or_their_files() {
    let dir = with_traces(&["a"]);
    let lines = ["compare a --drain --depth 1", "compare a --drain --depth 2", "replay a"];
    for (number, line) in lines.iter().enumerate() {
        fs::write(
            dir.path().join(number.to_string()),
            json(&mut command(dir.path(), line)).to_string(),
        )
        .unwrap();
    }
    let merged = json(&mut command(dir.path(), "compare --merge 0 1 1"));
    assert_eq!(merged["options"], serde_json::json!(["--drain"]));
    assert_eq!(merged["runs"].as_array().unwrap().len(), 2);
    assert_eq!(merged["runs"][1]["settings"]["options"], "--depth=2");
    fs::write(dir.path().join("both"), merged.to_string()).unwrap();
    let plain = succeeds(&mut command(dir.path(), "compare a --json"));
    fs::write(dir.path().join("plain"), plain).unwrap();
    let again = json(&mut command(dir.path(), "compare --merge both plain"));
    assert_eq!(again["runs"].as_array().unwrap().len(), 3);
    assert_eq!(again["runs"][0]["settings"]["options"], "--depth=1 --drain");
    assert_eq!(again["varied"], merged["varied"]);
    assert_eq!(
        json(&mut command(dir.path(), "compare --merge 2"))["runs"][0]["settings"]["file"],
        "2"
    );
}
