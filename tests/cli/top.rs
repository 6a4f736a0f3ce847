//! `top`, in a real terminal: a tmux server of the test's own.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::harness::{Daemon, Process, succeeds, wait_until};
use crate::raw_nbd::RawClient;

/// Notes the terminal's modes before and after `top`, whose path is `$0`.
const SCRIPT: &str = r#"echo earlier text; stty -g >modes.before
    sh -c 'echo $$ >pid; exec "$0" top --interval 50ms --control control.sock' "$0"
    status=$?; stty -g >modes.after; echo "status $status"; read -r _"#;

struct Terminal {
    dir: PathBuf,
}

impl Terminal {
    fn running_top(daemon: &Daemon) -> Self {
        let terminal = Self { dir: daemon.dir().into() };
        let start = ["new-session", "-d", "-x", "80", "-y", "24", "sh", "-c", SCRIPT];
        succeeds(terminal.tmux(&start).arg(env!("CARGO_BIN_EXE_nandemu")));
        terminal.wait_for("q quit");
        wait_until("it has drawn", || terminal.screen_and_cursor() == "alternate 1, cursor 0\n");
        terminal
    }

    fn tmux(&self, args: &[&str]) -> Command {
        let mut tmux = Command::new("tmux");
        tmux.current_dir(&self.dir).args(["-u", "-f", "/dev/null", "-S", "./tmux.sock"]).args(args);
        tmux
    }

    fn screen_and_cursor(&self) -> String {
        let format = "alternate #{alternate_on}, cursor #{cursor_flag}";
        succeeds(&mut self.tmux(&["display-message", "-p", format]))
    }

    #[track_caller]
    fn wait_for(&self, text: &str) {
        wait_until(text, || succeeds(&mut self.tmux(&["capture-pane", "-pJ"])).contains(text));
    }

    fn press(&self, key: &str) {
        succeeds(&mut self.tmux(&["send-keys", key]));
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.dir.join(name)).unwrap()
    }

    #[track_caller]
    fn assert_restored(&self, status: u8) {
        self.wait_for(&format!("status {status}"));
        self.wait_for("earlier text");
        assert_eq!(self.screen_and_cursor(), "alternate 0, cursor 1\n");
        assert_eq!(self.read("modes.before"), self.read("modes.after"));
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = self.tmux(&["kill-server"]).output();
    }
}

fn daemon() -> Daemon {
    Daemon::small(&["serve.control=control.sock"])
}

#[test]
fn top_follows_the_device_and_the_size_of_the_terminal() {
    let daemon = daemon();
    let terminal = Terminal::running_top(&daemon);
    RawClient::connect(&daemon).write(0, 7 * 4096, 1).unwrap();
    terminal.wait_for("7 pages");
    RawClient::connect(&daemon).flush().unwrap();
    terminal.wait_for("1 flushes");
    terminal.press("r");
    terminal.wait_for("0 flushes");
    succeeds(&mut terminal.tmux(&["resize-window", "-x", "120", "-y", "40"]));
    terminal.wait_for("┌ WAF");
    terminal.press("q");
    terminal.assert_restored(0);
}

#[test]
fn top_leaves_the_terminal_as_it_found_it_however_it_ends() {
    let daemon = daemon();
    let terminal = Terminal::running_top(&daemon);
    daemon.process.signal(Signal::SIGSTOP);
    terminal.press("r");
    terminal.press("C-c");
    terminal.assert_restored(0);

    let daemon = self::daemon();
    let terminal = Terminal::running_top(&daemon);
    kill(Pid::from_raw(terminal.read("pid").trim().parse().unwrap()), Signal::SIGTERM).unwrap();
    terminal.assert_restored(0);

    let mut daemon = self::daemon();
    let terminal = Terminal::running_top(&daemon);
    daemon.kill();
    terminal.assert_restored(1);
    terminal.wait_for("the daemon has stopped");
}

#[test]
fn without_a_terminal_top_prints_rows() {
    let daemon = daemon();
    RawClient::connect(&daemon).flush().unwrap();
    let top = ["top", "--interval", "10ms", "--control", "control.sock"];
    let (_top, heading) = Process::start(&mut daemon.command(&top));
    assert!(heading.contains("read_iops"), "{heading}");
    for (options, flushes) in [(&["--json"][..], 1), (&["--json", "--reset"], 0)] {
        let (_top, line) = Process::start(daemon.command(&top).args(options));
        let stats: serde_json::Value = serde_json::from_str(&line).unwrap();
        assert_eq!(stats["host"]["flushes"], flushes);
    }
}
