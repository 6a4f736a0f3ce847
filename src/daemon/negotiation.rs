//! Takes NBD clients through the handshake, and hands them to the data thread.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::listener::{Listener, Stream};
use crate::front::Handle;
use crate::front::nbd::{Entrance, Export, Handshake, Step};

const TIME_LIMIT: Duration = Duration::from_secs(30);

pub(super) async fn serve(listener: Listener, entrance: Entrance, handle: Handle) {
    let entrance = Arc::new(entrance);
    let converse = |stream| {
        let negotiation = negotiate(stream, entrance.clone(), handle.clone());
        async { tokio::time::timeout(TIME_LIMIT, negotiation).await? }
    };
    listener.serve(converse).await;
}

async fn negotiate(
    mut stream: Box<dyn Stream>,
    entrance: Arc<Entrance>,
    handle: Handle,
) -> io::Result<()> {
    let export = handle.call(|server| Export::of(server.engine.device())).get().await;
    let (mut handshake, mut step) = Handshake::start(export.map_err(io::Error::other)?);
    let mut input = Vec::new();
    let mut seat = None;
    loop {
        stream.write_all(&handshake.take_output()).await?;
        match (step, seat) {
            (Step::Read(len), _) => input.resize(len, 0),
            (Step::Transmit(session), Some(seat)) => {
                entrance.admit(stream.into_data_socket()?, session, seat);
                return Ok(());
            }
            _ => return Ok(()),
        }
        stream.read_exact(&mut input).await?;
        seat = entrance.seat();
        step = handshake.feed(&input, seat.is_some());
        seat = seat.filter(|_| matches!(step, Step::Transmit(_)));
    }
}
