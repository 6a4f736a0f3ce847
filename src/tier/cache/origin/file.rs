//! Opens the origin on the host, and tells it from any other file or disk.

use std::fs;
use std::io::{self, Seek, SeekFrom};
use std::os::unix::fs::{FileExt, FileTypeExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::binding::{Binding, Looks};
use crate::config::Config;
use crate::error::Error;
use crate::host::{self, Access, HostFile, LockedFile, sync_folder_of};
use crate::medium::{State, crc32c};
use crate::units::Bytes;

/// The sample is the start of the origin, where file systems keep their superblocks, and this
/// many pieces spread over the rest.
const SAMPLE_PIECES: u64 = 64;
const SAMPLE_PIECE_BYTES: u64 = 4096;
const SAMPLE_START_BYTES: u64 = 256 << 10;

/// `origin.path`, locked for as long as this lives.
pub(crate) struct OriginFile {
    path: PathBuf,
    locked: Arc<LockedFile>,
    size: u64,
    identity: [u8; 16],
}

fn path_of(config: &Config) -> Result<&Path, Error> {
    config.origin.path.as_deref().ok_or_else(|| {
        let why = "a flash cache needs an origin; set origin.path to a file, which is created if \
                   there is none, or to a block device";
        config.invalid("buffer.policy", why)
    })
}

/// Whether there is anything at `path`. An empty file is as good as none.
fn exists(path: &Path) -> Result<bool, Error> {
    match path.metadata() {
        Ok(metadata) => Ok(!metadata.is_file() || metadata.len() > 0),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
        Err(error) => Err(Error::file("open the origin", path, error)),
    }
}

/// Makes `device.capacity` the size of the origin, if that exists. `image` is the cache's own file.
pub(crate) fn take_capacity(
    config: &mut Config,
    image: &Path,
    access: Access,
) -> Result<(), Error> {
    let path = path_of(config)?;
    let real = |path: &Path| fs::canonicalize(path).or_else(|_| std::path::absolute(path)).ok();
    if real(path) == real(image) {
        return Err(config.invalid("origin.path", "that is the image; the origin is another file"));
    }
    if !exists(path)? {
        return Ok(());
    }
    let size = Bytes(OriginFile::lock(path, access)?.size);
    if config.is_given_by_user("device.capacity") && config.device.capacity != size {
        let why = format!("the origin {} holds {size}; leave the setting out", path.display());
        return Err(config.invalid("device.capacity", why));
    }
    let sector = config.device.sector_size;
    if !size.0.is_multiple_of(sector.0) {
        let why = format!("its size, {size}, is not a multiple of the sector size, {sector}");
        return Err(config.invalid("origin.path", why));
    }
    let adopted = config.adopt("device.capacity", &size.to_string());
    adopted.map_err(|why| config.invalid("origin.path", format!("its size, {size}, {why}")))
}

impl OriginFile {
    /// Opens the origin of the cache whose medium has `state`. Only a new cache creates one.
    pub fn open(config: &Config, state: &State, access: Access) -> Result<Self, Error> {
        let (path, capacity) = (path_of(config)?, config.device.capacity);
        let refuse = |why: String| Err(Error::file("open the origin", path, why));
        if !exists(path)? {
            if !Binding::of(state).is_new() {
                return refuse(
                    "it is missing or empty, and the flash holds only a part of the data. Set \
                     origin.path to where it is now, or start afresh with `nandemu format --force`"
                        .into(),
                );
            }
            let created = LockedFile::open(path, Access::Create)?;
            let file = created.file();
            file.set_len(capacity.0)
                .and_then(|()| file.sync_all())
                .and_then(|()| sync_folder_of(path))
                .map_err(|error| Error::file("create the origin", path, error))?;
        }
        let origin = Self::lock(path, access)?;
        if origin.size != capacity.0 {
            return refuse(format!(
                "it holds {}, and this cache is for an origin of {capacity}. Set origin.path to the \
                 right one; to resize an origin, run `nandemu ctl write-back` first and \
                 `nandemu format --force` afterwards",
                Bytes(origin.size)
            ));
        }
        Ok(origin)
    }

    fn lock(path: &Path, access: Access) -> Result<Self, Error> {
        let failed = |error: &dyn std::fmt::Display| Error::file("open the origin", path, error);
        let kind = path.metadata().map_err(|error| failed(&error))?.file_type();
        if !kind.is_file() && !kind.is_block_device() {
            return Err(failed(&"it must be a regular file or a block device"));
        }
        let locked = LockedFile::open(path, access)?;
        let mut file = locked.file();
        let size = file.seek(SeekFrom::End(0)).map_err(|error| failed(&error))?;
        let identity = host::identity(&file.metadata().map_err(|error| failed(&error))?);
        Ok(Self { path: path.into(), locked: Arc::new(locked), size, identity })
    }

    pub fn file(&self) -> Arc<dyn HostFile> {
        self.locked.clone()
    }

    fn looks(&self) -> Result<Looks, Error> {
        let file = self.locked.file();
        let failed = |error| Error::file("read the origin", &self.path, error);
        let spread = (1..=SAMPLE_PIECES).map(|piece| {
            let offset = (self.size - 1) / SAMPLE_PIECES * piece;
            (offset - offset % SAMPLE_PIECE_BYTES, SAMPLE_PIECE_BYTES)
        });
        let mut sample = Vec::new();
        for (offset, length) in [(0, SAMPLE_START_BYTES)].into_iter().chain(spread) {
            let start = sample.len();
            sample.resize(start + length.min(self.size - offset) as usize, 0);
            file.read_exact_at(&mut sample[start..], offset).map_err(failed)?;
        }
        let metadata = file.metadata().map_err(failed)?;
        let modified = host::modified(&metadata);
        Ok(Looks { modified: modified.into(), sample: crc32c(&sample).into() })
    }

    /// Refuses an origin that the cache's `dirty` pages may not belong to. Gives a warning if only
    /// `origin.accept` lets it pass.
    pub fn vet(&self, state: &State, dirty: u64, config: &Config) -> Result<Option<String>, Error> {
        let binding = Binding::of(state);
        let is_same = binding.identity == self.identity;
        // After a crash, our own writes have changed its looks. Clean pages are checked one by one.
        if binding.is_new() || is_same && (state.in_use || dirty == 0) {
            return Ok(None);
        }
        let looks = self.looks()?;
        // Two blank disks look alike, but two files hardly share a time unless one is a copy.
        if !state.in_use && looks == binding.looks && (is_same || looks.modified != 0) {
            return Ok(None);
        }
        let problem = match is_same {
            true => "has been modified since the cache last used it",
            false => "is not the one that this cache last used",
        };
        let origin = self.path.display();
        if config.origin.accept {
            return Ok(Some(format!(
                "the origin {origin} {problem}, and is used because of origin.accept; leave that \
                 setting out from now on"
            )));
        }
        let stake = match dirty {
            0 => "the flash has no dirty page, so nothing is lost".into(),
            _ => format!("the flash's {dirty} dirty pages then replace its own"),
        };
        Err(Error::Failed(format!(
            "the origin {origin} {problem}. Set origin.path to the right one; or start once with \
             origin.accept = true to use this one ({stake}); or empty the cache with \
             `nandemu format --force`, which leaves the origin as it is"
        )))
    }

    /// Records in `state` that this is the origin.
    pub fn bind(&self, state: &mut State) {
        Binding::change(state, |binding| binding.identity = self.identity);
    }

    /// Records in `state` how the origin looks, when nothing more will be written to it.
    pub fn seal(&self, state: &mut State) {
        // Looks that match nothing make the next start ask, which is the safe side.
        let looks = self.looks().unwrap_or_default();
        Binding::change(state, |binding| binding.looks = looks);
    }
}
