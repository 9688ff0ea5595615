//! Serves the user configuration over HTTPS (9.2.3), one request to a connection.

use std::{
    error::Error,
    io::{self, Read, Write},
    net::IpAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use mio::net::TcpStream;
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa,
    KeyPair, KeyUsagePurpose,
};
use rustls::{ServerConfig, ServerConnection, pki_types::PrivatePkcs8KeyDer};

use super::runner::{Next, unless_blocked};
use crate::{Served, Simulator};

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_REQUEST: usize = 16 << 10;
const MAX_HEADERS: usize = 64;

pub(super) struct HttpsConnection {
    stream: TcpStream,
    tls: ServerConnection,
    /// `None` once it is answered.
    request: Option<Vec<u8>>,
    deadline: Instant,
}

/// Creates a CA, and a server certificate for `ip` and `localhost`. Also returns the CA's
/// certificate as PEM.
pub(super) fn configure(ip: IpAddr) -> Result<(ServerConfig, String), Box<dyn Error>> {
    let mut authority = CertificateParams::default();
    authority.distinguished_name.push(DnType::CommonName, "epoc simulator CA");
    authority.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    authority.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate()?)?;

    let mut server = CertificateParams::new([ip.to_string(), "localhost".to_owned()])?;
    server.distinguished_name.push(DnType::CommonName, "epoc simulator");
    server.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    server.use_authority_key_identifier_extension = true;
    let key = KeyPair::generate()?;
    let chain = vec![server.signed_by(&key, &authority)?.der().clone()];

    #[allow(deprecated, reason = "a test system needs no post-quantum key exchange")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, PrivatePkcs8KeyDer::from(key.serialize_der()).into())?;
    Ok((config, authority.pem()))
}

impl HttpsConnection {
    pub(super) fn new(now: Instant, stream: TcpStream, tls: Arc<ServerConfig>) -> io::Result<Self> {
        let mut tls = ServerConnection::new(tls).map_err(io::Error::other)?;
        tls.set_buffer_limit(None);
        Ok(Self { stream, tls, request: Some(Vec::new()), deadline: now + TIMEOUT })
    }

    pub(super) fn serve(&mut self, simulator: &Simulator, now: Instant) -> io::Result<Next> {
        let mut next = Next::Wait(Some(self.deadline));
        if let Some(request) = &mut self.request
            && let Some(length) = unless_blocked(self.tls.read_tls(&mut self.stream))?
        {
            if self.tls.process_new_packets().is_err() || length == 0 {
                next = Next::Close;
            } else {
                // One read at a time, so that no connection keeps the others waiting.
                next = Next::Wait(Some(now));
                unless_blocked(self.tls.reader().read_to_end(request))?;
                if let Some(served) = answer(simulator, request) {
                    self.respond(&served)?;
                }
            }
        }
        while self.tls.wants_write()
            && let Some(1..) = unless_blocked(self.tls.write_tls(&mut self.stream))?
        {}
        let is_done = self.request.is_none() && !self.tls.wants_write();
        Ok(if is_done || now >= self.deadline { Next::Close } else { next })
    }

    fn respond(&mut self, Served { status, etag, body }: &Served) -> io::Result<()> {
        let phrase = match status {
            200 => "OK",
            304 => "Not Modified",
            400 => "Bad Request",
            404 => "Not Found",
            405 => "Method Not Allowed",
            _ => "Service Unavailable",
        };
        let mut head = format!("HTTP/1.1 {status} {phrase}\r\nAllow: GET\r\nConnection: close\r\n");
        head.extend(etag.iter().map(|etag| format!("ETag: {etag}\r\n")));
        if *status != 304 {
            head.push_str("Content-Type: application/xml; charset=\"utf-8\"\r\n");
            head.push_str(&format!("Content-Length: {}\r\n", body.len()));
        }
        self.tls.writer().write_all(&[head.as_bytes(), b"\r\n", body].concat())?;
        self.tls.send_close_notify();
        self.request = None;
        Ok(())
    }
}

/// `None` until the whole request has come.
fn answer(simulator: &Simulator, bytes: &[u8]) -> Option<Served> {
    let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let mut request = httparse::Request::new(&mut headers);
    match request.parse(bytes) {
        Ok(httparse::Status::Partial) if bytes.len() <= MAX_REQUEST => return None,
        Ok(httparse::Status::Partial) | Err(_) => return Some(Served::refusal(400)),
        Ok(_) if request.method != Some("GET") => return Some(Served::refusal(405)),
        Ok(_) => {}
    }
    let known = request.headers.iter().find(|it| it.name.eq_ignore_ascii_case("If-None-Match"));
    let known = known.and_then(|header| str::from_utf8(header.value).ok());
    Some(simulator.serve_configuration(request.path.unwrap_or_default(), known))
}
