//! The thread that hands the host copies of the terminal's datagrams.

use std::{
    sync::{
        Arc,
        mpsc::{self, SyncSender},
    },
    thread,
    time::SystemTime,
};

use crate::{EpocError, HostError, or_log};

/// How many datagrams can wait for a slow host. Further ones are dropped and counted.
const MAX_WAITING: usize = 1000;

/// Receives the datagrams of `epoc::Builder::tap`, on a thread of its own. It may block or throw.
#[uniffi::export(with_foreign)]
pub trait FfiTap: Send + Sync {
    fn on_datagram(&self, datagram: FfiDatagram) -> Result<(), HostError>;
}

/// `epoc::Datagram`. Each language wraps it in a type that does not print the payload.
#[derive(uniffi::Record)]
pub struct FfiDatagram {
    pub time: SystemTime,
    pub from: String,
    pub to: String,
    pub sent: bool,
    pub rtp: bool,
    pub bytes: Vec<u8>,
    pub missed: i64,
}

/// The thread ends when the queue is dropped.
pub(crate) fn queue_to(host: Arc<dyn FfiTap>) -> Result<SyncSender<epoc::Datagram>, EpocError> {
    let (queue, datagrams) = mpsc::sync_channel(MAX_WAITING);
    let deliver = move || {
        for epoc::Datagram { time, from, to, sent, rtp, bytes, missed, .. } in datagrams {
            let (from, to, missed) = (from.to_string(), to.to_string(), missed.cast_signed());
            or_log(
                "tap",
                host.on_datagram(FfiDatagram { time, from, to, sent, rtp, bytes, missed }),
            );
        }
    };
    thread::Builder::new().name("epoc-tap".into()).spawn(deliver).map_err(EpocError::failed)?;
    Ok(queue)
}
