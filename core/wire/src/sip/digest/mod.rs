//! Digest authentication (RFC 3261 section 22, RFC 8760), for both sides.

use std::fmt;

use md5::{Digest, Md5};

use super::{
    Headers, Request, Response,
    params::{Params, Quoted, list},
};

/// The most realms that are answered for one request.
const MAX_REALMS: usize = 4;

/// A digest algorithm, from the weakest to the strongest.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Algorithm {
    /// `MD5`, the default if a challenge names no algorithm.
    #[default]
    Md5,
    /// `MD5-sess`.
    Md5Sess,
    /// `SHA-256`.
    Sha256,
    /// `SHA-256-sess`.
    Sha256Sess,
}

impl Algorithm {
    /// The algorithm of this name, in any letter case.
    pub fn from_name(name: &str) -> Option<Self> {
        [Self::Md5, Self::Md5Sess, Self::Sha256, Self::Sha256Sess]
            .into_iter()
            .find(|algorithm| algorithm.name().eq_ignore_ascii_case(name))
    }

    /// Its name on the wire.
    pub fn name(self) -> &'static str {
        match self {
            Self::Md5 => "MD5",
            Self::Md5Sess => "MD5-sess",
            Self::Sha256 => "SHA-256",
            Self::Sha256Sess => "SHA-256-sess",
        }
    }

    fn is_session(self) -> bool {
        matches!(self, Self::Md5Sess | Self::Sha256Sess)
    }

    fn hash(self, data: impl AsRef<[u8]>) -> String {
        match self {
            Self::Md5 | Self::Md5Sess => hex::encode(Md5::digest(data)),
            Self::Sha256 | Self::Sha256Sess => {
                hex::encode(ring::digest::digest(&ring::digest::SHA256, data.as_ref()))
            }
        }
    }
}

/// The quality of protection: what a digest covers. If both are offered, `Auth` is chosen, because
/// a NAT that rewrites SDP breaks `AuthInt`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Qop {
    /// `auth`: the method and the URI.
    Auth,
    /// `auth-int`: the body too.
    AuthInt,
}

impl Qop {
    /// The option of this name, in any letter case.
    pub fn from_name(name: &str) -> Option<Self> {
        [Self::Auth, Self::AuthInt].into_iter().find(|qop| qop.name().eq_ignore_ascii_case(name))
    }

    /// Its name on the wire.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auth => "auth",
            Self::AuthInt => "auth-int",
        }
    }
}

/// The value of `WWW-Authenticate` or `Proxy-Authenticate`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DigestChallenge {
    /// Whether it is a proxy's, as in a 407.
    pub proxy: bool,
    /// Whose password is wanted.
    pub realm: String,
    /// The server's random text.
    pub nonce: String,
    /// Text that the server wants back.
    pub opaque: Option<String>,
    /// How to hash.
    pub algorithm: Algorithm,
    /// What is offered; empty for the older form with no `qop`.
    pub qop: Vec<Qop>,
    /// The password was right, and only the nonce too old.
    pub stale: bool,
}

impl DigestChallenge {
    /// A challenge for a 401 as in 9.2.1.1.1: MD5, with `auth` and `auth-int`.
    pub fn new(realm: impl Into<String>, nonce: impl Into<String>) -> Self {
        Self {
            proxy: false,
            realm: realm.into(),
            nonce: nonce.into(),
            opaque: None,
            algorithm: Algorithm::Md5,
            qop: vec![Qop::Auth, Qop::AuthInt],
            stale: false,
        }
    }

    /// For each realm that `response` names, up to four, the strongest challenge that we know.
    pub fn strongest_in(response: &Response) -> Vec<Self> {
        let mut chosen: Vec<Self> = Vec::new();
        let found = digests(&response.headers, ["WWW-Authenticate", "Proxy-Authenticate"]);
        for challenge in found.iter().filter_map(|(proxy, params)| Self::read(*proxy, params)) {
            match chosen.iter().position(|other| other.same_realm(&challenge)) {
                Some(at) if chosen[at].algorithm < challenge.algorithm => chosen[at] = challenge,
                None if chosen.len() < MAX_REALMS => chosen.push(challenge),
                _ => {}
            }
        }
        chosen
    }

    /// Whether both have the same realm and header, so that new credentials replace the old ones.
    pub fn same_realm(&self, other: &Self) -> bool {
        (self.proxy, &self.realm) == (other.proxy, &other.realm)
    }

    /// The credentials for `request`. `count` is how often this nonce has been used, this time too.
    pub fn answer(
        &self,
        request: &Request,
        username: &str,
        password: &str,
        count: u32,
        cnonce: &str,
    ) -> Credentials {
        let qop = self.qop.iter().copied().min().into_iter().collect();
        let mut credentials = Credentials {
            challenge: Self { qop, stale: false, ..self.clone() },
            username: username.to_owned(),
            cnonce: cnonce.to_owned(),
            uri: request.uri.to_string(),
            count: format!("{count:08x}"),
            response: String::new(),
        };
        credentials.response = credentials.digest(request.method.name(), &request.body, password);
        credentials
    }

    fn header(&self) -> &'static str {
        if self.proxy { "Proxy-Authenticate" } else { "WWW-Authenticate" }
    }

    fn read(proxy: bool, params: &Params) -> Option<Self> {
        let offered = params.value("qop");
        let qop: Vec<_> = offered.into_iter().flat_map(list).filter_map(Qop::from_name).collect();
        if offered.is_some() && qop.is_empty() {
            return None;
        }
        Some(Self {
            proxy,
            realm: params.get("realm").unwrap_or_default().to_owned(),
            nonce: params.get("nonce")?.to_owned(),
            opaque: params.get("opaque").map(str::to_owned),
            algorithm: Algorithm::from_name(params.value("algorithm").unwrap_or("MD5"))?,
            qop,
            stale: params.get("stale").is_some_and(|stale| stale.eq_ignore_ascii_case("true")),
        })
    }

    /// Writes the parameters that credentials repeat.
    fn write_shared(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (realm, nonce) = (Quoted(&self.realm), Quoted(&self.nonce));
        write!(f, "realm={realm}, nonce={nonce}, algorithm={}", self.algorithm.name())?;
        self.opaque.iter().try_for_each(|opaque| write!(f, ", opaque={}", Quoted(opaque)))
    }
}

impl fmt::Display for DigestChallenge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Digest ")?;
        self.write_shared(f)?;
        if !self.qop.is_empty() {
            let names: Vec<_> = self.qop.iter().map(|qop| qop.name()).collect();
            write!(f, ", qop=\"{}\"", names.join(","))?;
        }
        f.write_str(if self.stale { ", stale=true" } else { "" })
    }
}

impl Response {
    /// Adds a digest challenge; a 401 or 407 may carry several.
    #[must_use]
    pub fn with_challenge(mut self, challenge: &DigestChallenge) -> Self {
        self.headers.push(challenge.header(), challenge);
        self
    }
}

/// The value of `Authorization` or `Proxy-Authorization`.
#[derive(Clone, PartialEq, Eq)]
pub struct Credentials {
    /// The challenge that they claim to answer, with only the `qop` that was chosen.
    pub challenge: DigestChallenge,
    /// Who the client says it is.
    pub username: String,
    /// The client's random text.
    pub cnonce: String,
    uri: String,
    /// `nc` as text, because the hash covers its exact spelling.
    count: String,
    response: String,
}

impl Credentials {
    /// The headers that carry credentials: for a server, and for a proxy.
    pub const HEADERS: [&str; 2] = ["Authorization", "Proxy-Authorization"];

    /// All the digest credentials that `request` carries.
    pub fn all_in(request: &Request) -> Vec<Self> {
        let read = |(proxy, params): &(bool, Params)| {
            let text = |name| params.get(name).map(str::to_owned);
            Some(Self {
                challenge: DigestChallenge::read(*proxy, params)?,
                username: text("username")?,
                cnonce: text("cnonce").unwrap_or_default(),
                uri: text("uri")?,
                count: text("nc").unwrap_or_default(),
                response: text("response")?.to_ascii_lowercase(),
            })
        };
        digests(&request.headers, Self::HEADERS).iter().filter_map(read).collect()
    }

    /// Adds them to a request.
    pub fn add_to(&self, request: &mut Request) {
        request.headers.push(Self::HEADERS[usize::from(self.challenge.proxy)], self);
    }

    /// `nc`: how often the client has used the nonce. There is none without a `qop`.
    pub fn count(&self) -> Option<u32> {
        u32::from_str_radix(&self.count, 16).ok()
    }

    /// Whether they were made with `password` for `request`.
    ///
    /// That the username, realm, nonce and count are acceptable is for the server to check.
    pub fn verify(&self, request: &Request, password: &str) -> bool {
        let expected = self.digest(request.method.name(), &request.body, password);
        // The two are hashed before they are compared, so that timing does not reveal a partial match.
        Algorithm::Sha256.hash(expected) == Algorithm::Sha256.hash(&self.response)
    }

    fn digest(&self, method: &str, body: &[u8], password: &str) -> String {
        let Self { challenge, username, cnonce, uri, count, .. } = self;
        let DigestChallenge { realm, nonce, algorithm, qop, .. } = challenge;
        let mut secret = algorithm.hash(format!("{username}:{realm}:{password}"));
        if algorithm.is_session() {
            secret = algorithm.hash(format!("{secret}:{nonce}:{cnonce}"));
        }
        let target = algorithm.hash(match qop.first() {
            Some(Qop::AuthInt) => format!("{method}:{uri}:{}", algorithm.hash(body)),
            _ => format!("{method}:{uri}"),
        });
        algorithm.hash(match qop.first() {
            Some(qop) => format!("{secret}:{nonce}:{count}:{cnonce}:{}:{target}", qop.name()),
            None => format!("{secret}:{nonce}:{target}"),
        })
    }
}

impl fmt::Display for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Digest username={}, ", Quoted(&self.username))?;
        self.challenge.write_shared(f)?;
        write!(f, ", uri={}, response={}", Quoted(&self.uri), Quoted(&self.response))?;
        if let Some(qop) = self.challenge.qop.first() {
            write!(f, ", qop={}, nc={}", qop.name(), self.count)?;
        }
        if !self.challenge.qop.is_empty() || self.challenge.algorithm.is_session() {
            write!(f, ", cnonce={}", Quoted(&self.cnonce))?;
        }
        Ok(())
    }
}

/// Leaves out the digest, from which a weak password could be guessed.
impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials").field("username", &self.username).finish_non_exhaustive()
    }
}

/// The parameters of each `Digest` in a server's and a proxy's header, and whether it is a proxy's.
fn digests(headers: &Headers, [server, proxy]: [&str; 2]) -> Vec<(bool, Params)> {
    let mut found: Vec<(bool, Params)> = Vec::new();
    for (name, is_proxy) in [(server, false), (proxy, true)] {
        for value in headers.all(name) {
            let mut in_digest = false;
            for (mut name, value) in Params::parse(value, ',').0 {
                // One header may hold several schemes, each before its first parameter.
                if let Some((scheme, first)) = name.split_once(' ') {
                    in_digest = scheme.eq_ignore_ascii_case("Digest");
                    found.extend(in_digest.then(|| (is_proxy, Params::default())));
                    name = first.trim().to_owned();
                }
                if let Some((_, params)) = found.last_mut().filter(|_| in_digest) {
                    params.0.push((name, value));
                }
            }
        }
    }
    found
}

#[cfg(test)]
mod tests;
