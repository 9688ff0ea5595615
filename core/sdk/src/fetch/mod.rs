//! Downloads the user configuration over HTTPS (9.2.3).

mod error;
pub(crate) mod roots;
#[cfg(test)]
mod tests;

use std::{
    path::Path,
    sync::{Arc, OnceLock},
    time::Duration,
};

use epoc_wire::{directory::UserConfiguration, xml};
use rustls::crypto::CryptoProvider;
use ureq::{
    Agent, Body,
    http::{HeaderName, HeaderValue, Response, Uri, header},
    tls::{Certificate, RootCerts, TlsConfig},
};

use error::Fault;
pub(crate) use error::FetchError;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// The longest silence once connected.
const READ_TIMEOUT: Duration = Duration::from_secs(30);
/// Long enough for a large directory on a slow network.
const OVERALL_TIMEOUT: Duration = Duration::from_secs(300);
const MAX_REDIRECTS: usize = 3;
const MAX_ETAG_BYTES: usize = 1024;

/// The result of a successful fetch.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Fetched {
    /// The ETag still matches.
    Unchanged,
    Changed {
        configuration: UserConfiguration,
        etag: Option<String>,
    },
}

/// An HTTPS client that trusts the CA file, or without one the system's roots.
pub(crate) struct Fetcher {
    /// Empty until the first fetch if it needs the system's roots, which are slow to read.
    agent: OnceLock<Agent>,
    read_timeout: Duration,
}

impl Fetcher {
    /// The error says what is wrong with the CA file.
    pub(crate) fn new(ca_file: Option<&Path>) -> Result<Self, String> {
        Self::with_read_timeout(ca_file, READ_TIMEOUT)
    }

    /// Blocks. With the `etag` of the document that we hold, the server need not send it again.
    pub(crate) fn fetch(&self, url: &str, etag: Option<&str>) -> Result<Fetched, FetchError> {
        let uri = https_uri(url).ok_or_else(|| FetchError::new(None, Fault::NotHttps))?;
        self.download(uri.clone(), etag).map_err(|fault| FetchError::new(Some(&uri), fault))
    }

    fn with_read_timeout(ca_file: Option<&Path>, read_timeout: Duration) -> Result<Self, String> {
        let agent = match ca_file {
            Some(path) => agent(roots::from_file(path)?, read_timeout).into(),
            None => OnceLock::new(),
        };
        Ok(Self { agent, read_timeout })
    }

    fn download(&self, mut uri: Uri, etag: Option<&str>) -> Result<Fetched, Fault> {
        let agent = self.agent.get_or_init(|| agent(roots::from_system(), self.read_timeout));
        let etag = etag.and_then(|etag| HeaderValue::from_str(etag).ok());
        for _ in 0..=MAX_REDIRECTS {
            let mut request = agent.get(&uri);
            if let Some(etag) = &etag {
                request = request.header(header::IF_NONE_MATCH, etag);
            }
            let response = request.call()?;
            match response.status().as_u16() {
                200 => return read(response),
                304 if etag.is_some() => return Ok(Fetched::Unchanged),
                301..=303 | 307 | 308 => {
                    uri = header_text(&response, header::LOCATION)
                        .and_then(|location| on_same_host(&uri, location))
                        .ok_or(Fault::Redirected)?;
                }
                _ => return Err(Fault::Status(response.status())),
            }
        }
        Err(Fault::RedirectLoop(MAX_REDIRECTS))
    }
}

/// The URL, if it is HTTPS and names a host and no credentials.
pub(crate) fn https_uri(url: &str) -> Option<Uri> {
    let uri: Uri = url.parse().ok()?;
    let (authority, host) = (uri.authority()?.as_str(), uri.host()?);
    // Without this check, a port that is not a number would be read as 443.
    let plain = authority == host || (uri.port().is_some() && !authority.contains('@'));
    (uri.scheme_str() == Some("https") && !host.is_empty() && plain).then_some(uri)
}

fn agent(roots: Vec<Certificate<'static>>, read_timeout: Duration) -> Agent {
    let tls = TlsConfig::builder()
        .unversioned_rustls_crypto_provider(ring_provider())
        .root_certs(RootCerts::Specific(Arc::new(roots)));
    Agent::config_builder()
        .tls_config(tls.build())
        .https_only(true)
        .proxy(None)
        .max_redirects(0)
        .http_status_as_error(false)
        // Fetches are hours apart, and the network may have changed in between.
        .max_idle_connections(0)
        .user_agent(concat!("epoc/", env!("CARGO_PKG_VERSION")))
        .accept_encoding("identity")
        .timeout_resolve(Some(CONNECT_TIMEOUT))
        .timeout_connect(Some(CONNECT_TIMEOUT))
        .timeout_per_read(Some(read_timeout))
        .timeout_global(Some(OVERALL_TIMEOUT))
        .build()
        .into()
}

#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but is our one crypto library"
)]
pub(crate) fn ring_provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

fn read(response: Response<Body>) -> Result<Fetched, Fault> {
    let etag = header_text(&response, header::ETAG).filter(|etag| etag.len() <= MAX_ETAG_BYTES);
    let etag = etag.map(str::to_owned);
    let (body, limit) = (response.into_body(), xml::MAX_BYTES as u64);
    if body.content_length().is_some_and(|length| length > limit) {
        return Err(ureq::Error::BodyExceedsLimit(limit).into());
    }
    let bytes = body.into_with_config().limit(limit).read_to_vec()?;
    let (configuration, skipped) = UserConfiguration::decode_counting_skipped(&bytes)?;
    if skipped > 0 {
        tracing::warn!(skipped, "left out entries of the user configuration that cannot be read");
    }
    Ok(Fetched::Changed { configuration, etag })
}

fn header_text(response: &Response<Body>, name: HeaderName) -> Option<&str> {
    response.headers().get(name)?.to_str().ok()
}

/// Where a redirect leads, unless that is another host or not HTTPS.
fn on_same_host(from: &Uri, location: &str) -> Option<Uri> {
    let (authority, (folder, _)) = (from.authority()?, from.path().rsplit_once('/')?);
    let has_scheme = location.split(['/', '?']).next()?.contains(':');
    let to = https_uri(&match location.as_bytes() {
        _ if has_scheme => location.to_owned(),
        [b'/', b'/', ..] => format!("https:{location}"),
        [b'/', ..] => format!("https://{authority}{location}"),
        _ => format!("https://{authority}{folder}/{location}"),
    })?;
    to.host()?.eq_ignore_ascii_case(authority.host()).then_some(to)
}
