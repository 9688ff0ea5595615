//! The TCP stream of the B-TrunC uplink. It has a thread of its own, so that no lookup, handshake
//! or key derivation delays the engine. The thread has no timer, and sleeps until an order or the
//! server wakes it.

mod connection;

use std::{
    io,
    sync::{
        Arc, OnceLock,
        mpsc::{self, Receiver, SyncSender, TryRecvError},
    },
    time::Duration,
};

use epoc_audio::io::Worker;
use epoc_engine::{
    Engine,
    uplink::{StreamEvent, StreamId, StreamOrder},
};
use epoc_xmpp::{Btrunc, Settings};
use mio::{Events, Poll, Token, Waker};
use rustls::{
    ClientConfig, ClientConnection, RootCertStore,
    pki_types::{CertificateDer, ServerName},
};
use ureq::tls::Certificate;

use self::connection::{Connection, Progress};
use crate::{
    clock,
    driver::StreamSender,
    fetch::{ring_provider, roots},
    lookup::look_up,
    random::random,
};

/// Orders pile up only while a lookup hangs. Past this they are dropped, and the log-in times out.
const MAX_ORDERS: usize = 256;
/// The size of one read. This limits how much is parsed while the engine's lock is held.
const READ_BYTES: usize = 4096;
const WAKE: Token = Token(0);
const SOCKET: Token = Token(1);

/// The location server's address, and how its certificate is checked.
pub(crate) struct Server {
    pub(crate) host: String,
    pub(crate) port: u16,
    /// The name that must be in its certificate.
    pub(crate) name: ServerName<'static>,
    /// `None` trusts the system's root certificates.
    pub(crate) roots: Option<Vec<Certificate<'static>>>,
}

/// Gives `engine` the uplink, and returns the sender for its orders.
pub(crate) fn start(
    engine: &mut Engine,
    (settings, server): (Settings, Server),
    report: impl Fn(StreamId, StreamEvent<'_>) + Send + 'static,
) -> io::Result<StreamSender> {
    engine.set_stream_uplink(clock::now(), Box::new(Btrunc::new(settings, random()?)));
    let poll = Poll::new()?;
    let waker = Arc::new(Waker::new(poll.registry(), WAKE)?);
    let (orders, order_receiver) = mpsc::sync_channel(MAX_ORDERS);
    let thread = StreamThread {
        poll,
        _waker: Arc::clone(&waker),
        server,
        tls: OnceLock::new(),
        id: StreamId(0),
        connection: None,
        choice: 0,
        report: Box::new(report),
    };
    let worker = Worker::spawn("epoc-xmpp", Duration::from_millis(200), move || {
        thread.run(&order_receiver)
    })?;
    let handle = Handle { orders: Some(orders), waker, _worker: worker };
    Ok(Box::new(move |order| handle.order(order)))
}

/// Dropping it ends the thread.
struct Handle {
    orders: Option<SyncSender<StreamOrder>>,
    waker: Arc<Waker>,
    _worker: Worker,
}

impl Handle {
    fn order(&self, order: StreamOrder) {
        if self.orders.as_ref().is_some_and(|orders| orders.try_send(order).is_err()) {
            tracing::warn!("an order for the B-TrunC stream was dropped");
        }
        self.wake();
    }

    fn wake(&self) {
        if let Err(error) = self.waker.wake() {
            tracing::error!(%error, "cannot wake the B-TrunC thread");
        }
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.orders = None;
        self.wake();
    }
}

type Reporter = Box<dyn Fn(StreamId, StreamEvent<'_>) + Send>;

struct StreamThread {
    poll: Poll,
    /// A wake-up is lost if its waker is dropped before the thread has seen it.
    _waker: Arc<Waker>,
    server: Server,
    /// Made when it is first needed, since the system's roots are slow to read.
    tls: OnceLock<Result<Arc<ClientConfig>, rustls::Error>>,
    id: StreamId,
    connection: Option<Connection>,
    /// Selects one of the server's addresses. It advances when a connection attempt fails.
    choice: usize,
    report: Reporter,
}

impl StreamThread {
    fn run(mut self, orders: &Receiver<StreamOrder>) {
        let (mut ready, mut buffer) = (Events::with_capacity(2), [0; READ_BYTES]);
        loop {
            // Orders come first, so that nothing is read in clear once TLS has been asked for.
            let outcome = match orders.try_recv() {
                Ok(order) => self.handle_order(order),
                Err(TryRecvError::Disconnected) => return,
                Err(TryRecvError::Empty) => self.advance(&mut ready, &mut buffer),
            };
            if let Err(error) = outcome {
                self.connection = None;
                let Server { host, port, .. } = &self.server;
                self.report(StreamEvent::Closed(&format!("{host}, port {port}: {error}")));
            }
        }
    }

    fn handle_order(&mut self, order: StreamOrder) -> io::Result<()> {
        match (order, &mut self.connection) {
            (StreamOrder::Connect(id), _) => {
                self.connection = None;
                self.id = id;
                let address = look_up(&self.server.host, self.server.port, self.choice);
                let address = address.map_err(io::Error::other)?;
                self.choice = self.choice.wrapping_add(1);
                self.connection = Some(Connection::open(address, self.poll.registry(), SOCKET)?);
            }
            (StreamOrder::Close, _) => self.connection = None,
            (_, None) => {}
            (StreamOrder::Send(bytes), Some(connection)) => connection.send(&bytes)?,
            (StreamOrder::StartTls, Some(connection)) => {
                let name = self.server.name.clone();
                let config = self.tls.get_or_init(|| tls_config(self.server.roots.take())).clone();
                let tls = config.and_then(|config| ClientConnection::new(config, name));
                connection.start_tls(tls.map_err(io::Error::other)?);
            }
            (StreamOrder::Compute(work), Some(_)) => self.report(StreamEvent::Computed(&work())),
        }
        Ok(())
    }

    /// Reports the connection's next event, or sleeps until there may be one.
    fn advance(&mut self, ready: &mut Events, buffer: &mut [u8]) -> io::Result<()> {
        let progress = self.connection.as_mut().map(|it| it.advance(buffer)).transpose()?;
        match progress.unwrap_or(Progress::Blocked) {
            Progress::Connected(local) => {
                self.choice = self.choice.wrapping_sub(1);
                self.report(StreamEvent::Connected(local));
            }
            Progress::Secured => self.report(StreamEvent::Secured),
            Progress::Received(length) => self.report(StreamEvent::Received(&buffer[..length])),
            Progress::Blocked => match self.poll.poll(ready, None) {
                Err(error) if error.kind() != io::ErrorKind::Interrupted => {
                    std::thread::sleep(Duration::from_millis(100));
                    return Err(error);
                }
                _ => {}
            },
        }
        Ok(())
    }

    fn report(&self, event: StreamEvent<'_>) {
        (self.report)(self.id, event);
    }
}

fn tls_config(
    given: Option<Vec<Certificate<'static>>>,
) -> Result<Arc<ClientConfig>, rustls::Error> {
    let (certificates, mut store) =
        (given.unwrap_or_else(roots::from_system), RootCertStore::empty());
    store.add_parsable_certificates(certificates.iter().map(|it| CertificateDer::from(it.der())));
    let builder = ClientConfig::builder_with_provider(ring_provider());
    let builder = builder.with_safe_default_protocol_versions()?;
    Ok(Arc::new(builder.with_root_certificates(store).with_no_client_auth()))
}
