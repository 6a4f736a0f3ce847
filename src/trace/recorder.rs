//! Writes fio iologs of version 3, for `serve --record` and `gen`.
//!
//! fio stops reading a line at the first word that it does not expect, so what only `replay`
//! needs follows a `#`: the device's settings, the FUA flag and the stream. fio has no words for appends and
//! zone commands, which are for `replay` alone.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use crate::config::{Config, keys};
use crate::error::Error;
use crate::request::{Op, Request};
use crate::units::{Stream, Time};

const HEADER: &str = "fio version 3 iolog";
/// Not a real device's name, so that fio writes to one only if `--replay_redirect` says so.
const TARGET: &str = "nandemu";
/// Settings that name files on the recording machine.
const PATH_KEYS: [&str; 4] = ["flash.image", "flash.mtd", "origin.path", "buffer.journal"];

/// The lines of an iolog. Each request reaches `out` in one piece.
pub(super) struct IologWriter<W> {
    out: W,
    line: Vec<u8>,
}

impl<W: Write> IologWriter<W> {
    /// `remark` ends the line that adds the file.
    pub fn start(mut out: W, remark: &str) -> io::Result<Self> {
        writeln!(out, "{HEADER}\n0 {TARGET} add # {remark}\n0 {TARGET} open")?;
        Ok(Self { out, line: Vec::new() })
    }

    pub fn write(&mut self, request: &Request, at: Time) -> io::Result<()> {
        let micros = at.0 / 1000;
        let (action, offset, length) = match request.op {
            Op::Discard => ("trim", request.offset.0, request.length.0),
            Op::Flush => ("sync", 0, 0),
            op => (op.name(), request.offset.0, request.length.0),
        };
        self.line.clear();
        write!(self.line, "{micros} {TARGET} {action} {offset} {length}")?;
        let fua = request.fua && !matches!(request.op, Op::Read | Op::Flush);
        if fua {
            write!(self.line, " # fua")?;
        }
        if request.ends_stripe {
            write!(self.line, " # end_stripe {}", request.stream.0)?;
        } else if request.stream != Stream::DEFAULT {
            write!(self.line, "{} stream {}", if fua { "" } else { " #" }, request.stream.0)?;
        }
        if fua {
            // fio has no FUA, so it gets a sync that `replay` skips.
            write!(self.line, "\n{micros} {TARGET} sync 0 0 # fua")?;
        }
        self.line.push(b'\n');
        self.out.write_all(&self.line)
    }

    pub fn finish(mut self, at: Time) -> io::Result<()> {
        writeln!(self.out, "{} {TARGET} close", at.0 / 1000)?;
        self.out.flush()
    }
}

/// Records a live device's requests. A failure to write stops the recording, not the device.
pub(crate) struct Recorder {
    path: PathBuf,
    log: io::Result<IologWriter<BufWriter<File>>>,
}

impl Recorder {
    /// `config` is the open device's. Of existing files, only another iolog is replaced.
    pub fn create(path: &Path, config: &Config) -> Result<Self, Error> {
        if !is_replaceable(path) {
            return Err(Error::Config(format!(
                "{} exists and is not a recording; remove it, or give --record another name",
                path.display()
            )));
        }
        let remark = format!("recorded {}", settings(config).join(" "));
        let log = File::create(path)
            .and_then(|file| IologWriter::start(BufWriter::with_capacity(1 << 16, file), &remark))
            .and_then(|mut log| log.out.flush().map(|()| log))
            .map_err(|error| Error::file("write", path, error))?;
        Ok(Self { path: path.to_owned(), log: Ok(log) })
    }

    /// Call for each request in the order submitted, with the time given to the device.
    pub fn record(&mut self, request: &Request, now: Time) {
        if let Ok(log) = &mut self.log
            && let Err(error) = log.write(request, now)
        {
            tracing::warn!("recording to {} has stopped: {error}", self.path.display());
            self.log = Err(error);
        }
    }

    /// Ends the recording at `now`, the last time to which the device was advanced.
    pub fn finish(self, now: Time) -> Result<(), Error> {
        let finished = self.log.and_then(|log| log.finish(now));
        finished.map_err(|error| Error::file("finish the recording", &self.path, error))
    }
}

fn is_replaceable(path: &Path) -> bool {
    use std::os::unix::fs::FileTypeExt;
    let Ok(metadata) = path.metadata() else { return true };
    if !metadata.is_file() || metadata.len() == 0 {
        return !metadata.file_type().is_block_device();
    }
    let mut start = [0; HEADER.len()];
    File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == HEADER.as_bytes()
}

/// The capacity, and each other setting that is not the default, as `KEY=VALUE`.
fn settings(config: &Config) -> Vec<String> {
    let default = Config::default();
    keys()
        .filter(|key| !PATH_KEYS.contains(&key.name))
        .filter(|key| key.name == "device.capacity" || (key.get)(config) != (key.get)(&default))
        .map(|key| format!("{}={}", key.name, (key.get)(config).replace(' ', "")))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_recording_names_no_file_of_its_host() {
        let mut config = Config::default();
        for key in ["flash.image", "flash.mtd", "origin.path", "buffer.journal"] {
            config.set(key, "/private/file").unwrap();
        }
        assert_eq!(settings(&config), settings(&Config::default()));
    }
}
