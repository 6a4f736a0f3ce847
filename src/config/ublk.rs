//! The `ublk` section.

use super::key::section;

section!(ublk: UblkSection {
    /// Whether I/O waits for the next daemon after a crash, rather than failing at once. Unset, it
    /// waits only under systemd, which starts one.
    recovery: Option<bool> = None;
});
