//! Runs the binary, and daemons that each have a temporary folder and never outlive their test.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Output, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

/// Only a hang takes this long, however loaded the machine.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// A small, fast device. Later settings override these.
pub const SMALL: [&str; 7] = [
    "device.capacity=16MiB",
    "flash.channels=2",
    "flash.dies_per_channel=1",
    "flash.pages_per_block=32",
    "buffer.size=1MiB",
    "timing.model=none",
    "timing.spin=0",
];

/// The binary, with nothing of the environment that could lead it to a real daemon.
pub fn nandemu() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_nandemu"));
    for variable in ["NANDEMU_CONTROL", "NANDEMU_LOG", "NOTIFY_SOCKET", "WATCHDOG_USEC"] {
        command.env_remove(variable);
    }
    command.env("NANDEMU_RUNTIME_DIR", env!("CARGO_TARGET_TMPDIR")).stdin(Stdio::null());
    command
}

/// The binary, working in `dir` and looking for daemons only there.
pub fn nandemu_in(dir: &Path) -> Command {
    let mut command = nandemu();
    command.current_dir(dir).env("NANDEMU_RUNTIME_DIR", dir.join("run"));
    command
}

/// Serves the [`SMALL`] device in `dir`.
pub fn serve(dir: &Path, args: &[&str]) -> Command {
    let mut command = nandemu_in(dir);
    command.arg("serve").args(sets(&SMALL)).args(args);
    command
}

/// Says what a test leaves out. The test runner would swallow `eprintln!`.
pub fn say_skipped(what: &str) {
    std::io::Write::write_all(&mut std::io::stderr(), format!("SKIPPED: {what}\n").as_bytes())
        .unwrap();
}

/// `--set` before each of `settings`.
pub fn sets<'a>(settings: &[&'a str]) -> Vec<&'a str> {
    settings.iter().flat_map(|&setting| ["--set", setting]).collect()
}

fn run(command: &mut Command) -> (Output, String) {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let [out, err] = [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
    let story = format!("{command:?}: {}\n{out}{err}", output.status);
    (output, story)
}

/// The standard output of a command that must succeed.
#[track_caller]
pub fn succeeds(command: &mut Command) -> String {
    let (output, story) = run(command);
    assert!(output.status.success(), "{story}");
    String::from_utf8(output.stdout).unwrap()
}

/// Asserts that a command exits with `status`, and says `message` on standard error.
#[track_caller]
pub fn fails(command: &mut Command, status: i32, message: &str) {
    let (output, story) = run(command);
    assert_eq!(output.status.code(), Some(status), "{story}");
    assert!(String::from_utf8_lossy(&output.stderr).contains(message), "no {message:?} in {story}");
}

#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// A child that is killed on drop.
pub struct Process(pub Child);

impl Process {
    /// Starts `command`, and returns it with its first line of output, which is empty if it exits.
    pub fn start(command: &mut Command) -> (Self, String) {
        let mut process = Self(command.stdout(Stdio::piped()).spawn().unwrap());
        let mut line = String::new();
        BufReader::new(process.0.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        (process, line.trim_end().to_owned())
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.0.id().cast_signed()), signal).unwrap();
    }

    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        wait_until("the process exits", || self.0.try_wait().unwrap().is_some());
        self.0.wait().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// `nandemu serve`, on `nandemu.img` and `nbd.sock` in a folder of its own.
pub struct Daemon {
    pub process: Process,
    uri: String,
    args: Vec<String>,
    dir: TempDir,
}

impl Daemon {
    /// Returns once the daemon is ready.
    pub fn start(args: &[&str]) -> Self {
        Self::start_in(TempDir::new().unwrap(), args, |_| ())
    }

    /// The [`SMALL`] device, with `settings` over it.
    pub fn small(settings: &[&str]) -> Self {
        Self::start(&[sets(&SMALL), sets(settings)].concat())
    }

    /// `prepare` may change the command, for this start only.
    pub fn start_in(dir: TempDir, args: &[&str], prepare: impl FnOnce(&mut Command)) -> Self {
        let args: Vec<_> = args.iter().map(|&arg| arg.to_owned()).collect();
        let (process, uri) = launch(dir.path(), &args, prepare);
        Self { process, uri, args, dir }
    }

    /// Starts it again as before, once it has been killed or terminated.
    pub fn restart(&mut self) {
        (self.process, self.uri) = launch(self.dir.path(), &self.args, |_| ());
    }

    pub fn uri(&self) -> &str {
        &self.uri
    }

    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    pub fn socket(&self) -> PathBuf {
        self.dir().join("nbd.sock")
    }

    /// What it has written to standard error since it last started.
    pub fn log(&self) -> String {
        fs::read_to_string(self.dir().join("log")).unwrap()
    }

    /// The binary with `args`, which finds this daemon.
    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = nandemu_in(self.dir());
        command.args(args);
        command
    }

    #[track_caller]
    pub fn stats(&self) -> Value {
        serde_json::from_str(&succeeds(&mut self.command(&["stats", "--json"]))).unwrap()
    }

    #[track_caller]
    pub fn ctl(&self, args: &[&str]) -> String {
        succeeds(self.command(&["ctl"]).args(args))
    }

    /// fio on the device, with `options` as on its command line.
    pub fn fio(&self, options: &str) -> Command {
        let mut fio = Command::new("fio");
        fio.current_dir(self.dir()).args(["--name=test", "--ioengine=nbd", "--thread"]);
        fio.arg(format!("--uri={}", self.uri)).args(options.split_whitespace());
        fio
    }

    /// The most bytes that it has had in RAM.
    pub fn peak_memory(&self) -> u64 {
        self.memory("VmHWM:")
    }

    /// The same without the program's own code, whose size depends on how it was built.
    pub fn peak_data(&self) -> u64 {
        self.peak_memory() - self.memory("RssFile:")
    }

    fn memory(&self, heading: &str) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.process.0.id())).unwrap();
        let size = status.lines().find_map(|line| line.strip_prefix(heading)).unwrap();
        size.trim_end_matches("kB").trim().parse::<u64>().unwrap() << 10
    }

    /// `kill -9`.
    pub fn kill(&mut self) {
        self.process.signal(Signal::SIGKILL);
        self.process.wait();
    }

    /// Stops it with SIGTERM, which must go well.
    #[track_caller]
    pub fn terminate(&mut self) {
        self.process.signal(Signal::SIGTERM);
        assert!(self.process.wait().success(), "{}", self.log());
    }
}

fn launch(dir: &Path, args: &[String], prepare: impl FnOnce(&mut Command)) -> (Process, String) {
    let mut command = nandemu_in(dir);
    command.args(["serve", "--set", "nbd.listen=nbd.sock"]).args(args);
    prepare(command.stderr(File::create(dir.join("log")).unwrap()));
    let (process, line) = Process::start(&mut command);
    let Some(uri) = line.strip_prefix("ready ") else {
        panic!("{command:?} did not start: {}", fs::read_to_string(dir.join("log")).unwrap());
    };
    (process, uri.to_owned())
}
