//! `timing.offset = "auto"`: how long a reply and the next request spend outside the daemon.
//!
//! A client that keeps its queue full answers each reply with a request, so the time from the one
//! to the other is the transport's. A client that pauses looks the same, so a gap does not count if
//! the daemon spent long in it with nothing to do. Time that the daemon itself took always counts.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use crate::units::{Span, Time};

/// The first measurement is capped at this. A client has paused if the daemon waits for longer than
/// both this and twice that measurement.
const USUAL_LIMIT: Span = Span::micros(75);
/// No gap counts for more, or the replies after one stall of the host would all come early.
const LONGEST_GAP: Span = Span::millis(1);
/// The offset is revised after this many gaps.
const WINDOW: u32 = 128;
/// With more pauses than this in a window, the client is going at its own pace.
const MOST_PAUSES: u32 = WINDOW / 4;
const MOST_UNANSWERED: usize = 256;

const PROBES: usize = 100;
/// A client wakes more slowly from a longer sleep, so the probe's is like a read's.
const PROBE_WAIT: Duration = Duration::from_micros(60);
const LONGEST_PROBING: Duration = Duration::from_millis(50);

pub(super) struct AutoOffset {
    measured: Span,
    offset: Span,
    /// The replies that no request has followed yet, oldest first.
    unanswered: VecDeque<SentReply>,
    /// When the daemon last had nothing to do.
    idle_at: Time,
    window: Window,
}

struct SentReply {
    due: Time,
    sent: Time,
}

#[derive(Default)]
struct Window {
    gaps: u32,
    pauses: u32,
    /// Of the gaps.
    total: Span,
}

impl AutoOffset {
    /// Starts from a round trip on a socket of its own, which the device never sees.
    pub fn measure() -> Self {
        Self::starting_at(time_round_trip().unwrap_or_else(|error| {
            tracing::warn!("cannot time a socket, so timing.offset starts at 0: {error}");
            Span(0)
        }))
    }

    fn starting_at(measured: Span) -> Self {
        let measured = measured.min(USUAL_LIMIT);
        let unanswered = VecDeque::with_capacity(MOST_UNANSWERED);
        Self { measured, offset: measured, unanswered, idle_at: Time(0), window: Window::default() }
    }

    pub fn get(&self) -> Span {
        self.offset
    }

    pub fn note_reply(&mut self, due: Time, sent: Time) {
        if self.unanswered.len() == MOST_UNANSWERED {
            self.unanswered.pop_front();
        }
        self.unanswered.push_back(SentReply { due, sent });
    }

    pub fn note_idle(&mut self, now: Time) {
        self.idle_at = now;
    }

    pub fn note_request(&mut self, arrived: Time) {
        let Some(SentReply { due, sent }) = self.unanswered.pop_front() else { return };
        if self.idle_at - sent <= USUAL_LIMIT.max(self.measured + self.measured) {
            self.window.gaps += 1;
            self.window.total += LONGEST_GAP.min(arrived - due);
        } else {
            self.window.pauses += 1;
        }
        if self.window.gaps + self.window.pauses == WINDOW {
            self.revise();
        }
    }

    fn revise(&mut self) {
        let Window { gaps, pauses, total } = std::mem::take(&mut self.window);
        let target = if pauses > MOST_PAUSES {
            // The last replies of a deeper queue are never answered, and make every gap look long.
            self.unanswered.clear();
            self.measured
        } else {
            Span(total.0 / u64::from(gaps))
        };
        self.offset = Span(self.offset.0.midpoint(target.0));
    }
}

/// The median time from a reply to the next request, for a client that sleeps in between.
fn time_round_trip() -> io::Result<Span> {
    let (mut server, mut client) = UnixStream::pair()?;
    server.set_nonblocking(true)?;
    let echo = std::thread::Builder::new().name("nandemu-probe".into()).spawn(move || {
        while client.read_exact(&mut [0]).and_then(|()| client.write_all(&[0])).is_ok() {}
    })?;
    let (started, mut times) = (Instant::now(), Vec::new());
    while times.len() < PROBES && started.elapsed() < LONGEST_PROBING {
        let due = Instant::now() + PROBE_WAIT;
        while Instant::now() < due {}
        server.write_all(&[0])?;
        while let Err(error) = server.read_exact(&mut [0]) {
            if error.kind() != ErrorKind::WouldBlock {
                return Err(error);
            }
            std::thread::yield_now();
        }
        times.push(Span(due.elapsed().as_nanos() as u64));
    }
    drop(server);
    echo.join().map_err(|_| io::Error::other("the probe panicked"))?;
    times.sort_unstable();
    Ok(times.get(times.len() / 2).copied().unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    const MEASURED: Span = Span::micros(20);

    /// A client that sends each request `gap` after a reply, `depth` at a time.
    fn serve(auto: &mut AutoOffset, now: &mut Time, depth: u64, gap: Span) -> f64 {
        for _ in 0..4000 / depth {
            *now = *now + Span::millis(1);
            (0..depth).for_each(|slot| auto.note_reply(*now + Span(slot), *now + Span(slot)));
            auto.note_idle(*now + gap);
            (0..depth).for_each(|slot| auto.note_request(*now + Span(slot) + gap));
        }
        auto.get().as_micros().round()
    }

    #[test]
    fn it_follows_the_transport_at_any_depth() {
        let (mut auto, mut now) = (AutoOffset::starting_at(MEASURED), Time(0));
        assert_eq!(auto.get(), MEASURED);
        for (depth, gap) in [(1, 45), (4, 15), (32, 60), (1, 30)] {
            assert_eq!(serve(&mut auto, &mut now, depth, Span::micros(gap)), gap as f64);
        }
    }

    #[test]
    fn pauses_are_not_taken_for_the_transport() {
        let (mut auto, mut now) = (AutoOffset::starting_at(MEASURED), Time(0));
        serve(&mut auto, &mut now, 1, Span::micros(45));
        assert_eq!(serve(&mut auto, &mut now, 1, Span::micros(200)), 20.0);
        assert_eq!(AutoOffset::starting_at(Span::millis(5)).get(), USUAL_LIMIT);
    }

    #[test]
    fn the_last_replies_of_a_job_do_not_mislead_it_in_the_next() {
        let (mut auto, mut now) = (AutoOffset::starting_at(MEASURED), Time(0));
        (0..1000).for_each(|_| auto.note_reply(now, now));
        assert_eq!(serve(&mut auto, &mut now, 1, Span::micros(45)), 45.0);
    }

    #[test]
    fn the_daemons_own_delays_count_however_long() {
        let mut auto = AutoOffset::starting_at(MEASURED);
        for number in 0..4096 {
            let due = Time(0) + Span::millis(number);
            // Of 16 requests, one is answered late, and one waits while the daemon writes the image.
            let delay = |which| Span::micros(if number % 16 == which { 160 } else { 0 });
            let sent = due + delay(0);
            auto.note_reply(due, sent);
            auto.note_idle(sent + MEASURED);
            auto.note_request(sent + MEASURED + delay(1));
        }
        assert_eq!(auto.get().as_micros().round(), 20.0 + 2.0 * 160.0 / 16.0);
    }

    #[test]
    fn a_socket_takes_some_time() {
        assert!(time_round_trip().unwrap() > Span(0));
    }
}
