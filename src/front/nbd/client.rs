//! The least client that can time reads through a socket.

use std::io::{self, Read, Write};
use std::os::fd::AsFd;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use zerocopy::IntoBytes;

use super::handshake::{
    CLIENT_FIXED_NEWSTYLE, CLIENT_NO_ZEROES, GREETING, OPT_EXPORT_NAME, OPTION_MAGIC,
};
use super::wire::{CMD_READ, Header};
use crate::units::Bytes;

pub(crate) struct Client<S>(S);

impl<S: Read + Write + AsFd> Client<S> {
    pub fn negotiate(mut stream: S) -> io::Result<Self> {
        stream.read_exact(&mut [0; GREETING.len()])?;
        let flags = (CLIENT_FIXED_NEWSTYLE | CLIENT_NO_ZEROES).to_be_bytes();
        let unnamed_export = [OPT_EXPORT_NAME, 0].map(u32::to_be_bytes);
        stream.write_all(&[&flags[..], OPTION_MAGIC, unnamed_export.as_flattened()].concat())?;
        let mut size_and_flags = [0; 10];
        stream.read_exact(&mut size_and_flags)?;
        Ok(Self(stream))
    }

    pub fn read(&mut self, offset: Bytes, data: &mut [u8]) -> io::Result<()> {
        self.0.write_all(Header::new(CMD_READ, offset, data.len() as u32).as_bytes())?;
        // Real clients wait like this, and what it costs is part of what is timed.
        poll(&mut [PollFd::new(self.0.as_fd(), PollFlags::POLLIN)], PollTimeout::NONE)?;
        let mut reply = [0; 16];
        self.0.read_exact(&mut reply)?;
        if reply[4..8] != [0; 4] {
            return Err(io::Error::other("the read failed"));
        }
        self.0.read_exact(data)
    }
}
