//! The log-in: STARTTLS, SASL and resource binding (5.1; RFC 6120, 5 to 7).

use base64::{Engine, prelude::BASE64_STANDARD};

use crate::{
    Settings,
    error::{ConnectionError, condition, excerpt},
    sasl::{KeyDerivation, Sasl, Step},
    xml::{Element, escape},
};

const TLS: &str = "urn:ietf:params:xml:ns:xmpp-tls";
const SASL: &str = "urn:ietf:params:xml:ns:xmpp-sasl";
/// The resource is always the same, so that a new log-in replaces a stale session at the server.
const BIND: &str = r#"<iq id="bind" type="set"><bind xmlns="urn:ietf:params:xml:ns:xmpp-bind"><resource>epoc</resource></bind></iq>"#;
const SESSION: &str =
    r#"<iq id="session" type="set"><session xmlns="urn:ietf:params:xml:ns:xmpp-session"/></iq>"#;
const PRESENCE: &str = "<presence/>";

pub(crate) struct Login {
    phase: Phase,
    is_secure: bool,
    nonce: String,
}

/// What we wait for.
enum Phase {
    Features,
    Proceed,
    Handshake,
    Sasl(Sasl),
    FeaturesAfterAuth,
    Bound { needs_session: bool },
}

/// What to do next.
pub(crate) enum Action {
    Wait,
    Send(String),
    StartTls,
    Compute(KeyDerivation),
    /// Discard the server's stream, and send a new stream header.
    Restart,
    /// Send this, which completes the log-in.
    Finish(String),
}

impl Login {
    pub(crate) fn new(nonce: String) -> Self {
        Self { phase: Phase::Features, is_secure: false, nonce }
    }

    pub(crate) fn handle_stanza(
        &mut self,
        settings: &Settings,
        stanza: &Element,
    ) -> Result<Action, ConnectionError> {
        match (&mut self.phase, stanza.name.as_str()) {
            (Phase::Features, "features") => self.handle_features(settings, stanza),
            (Phase::Proceed, "proceed") => {
                self.phase = Phase::Handshake;
                Ok(Action::StartTls)
            }
            (Phase::Proceed, "failure") => Err(ConnectionError::NoTls),
            (Phase::Sasl(sasl), "challenge") => {
                Ok(match sasl.handle_challenge(settings, &sasl_data(stanza)?)? {
                    Step::Respond(response) => respond(&response),
                    Step::Derive(derivation) => Action::Compute(derivation),
                })
            }
            (Phase::Sasl(sasl), "success") => {
                sasl.handle_success(&sasl_data(stanza)?)?;
                self.phase = Phase::FeaturesAfterAuth;
                Ok(Action::Restart)
            }
            // A user with no subscription is refused before any challenge (5.1.2.1).
            (Phase::Features | Phase::Sasl(_), "failure") => Err(match condition(stanza) {
                temporary if temporary == "temporary-auth-failure" => {
                    ConnectionError::Busy(temporary)
                }
                permanent => ConnectionError::Refused(permanent),
            }),
            (Phase::FeaturesAfterAuth, "features") if stanza.child("bind").is_none() => {
                Ok(Action::Finish(PRESENCE.into()))
            }
            (Phase::FeaturesAfterAuth, "features") => {
                let session = stanza.child("session");
                let needs_session = session.is_some_and(|it| it.child("optional").is_none());
                self.phase = Phase::Bound { needs_session };
                Ok(Action::Send(BIND.into()))
            }
            (Phase::Bound { needs_session }, "iq") if stanza.attribute("id") == Some("bind") => {
                match (stanza.attribute("type"), needs_session) {
                    (Some("result"), true) => Ok(Action::Finish([SESSION, PRESENCE].concat())),
                    (Some("result"), false) => Ok(Action::Finish(PRESENCE.into())),
                    _ => Err(ConnectionError::Busy(condition(stanza))),
                }
            }
            (Phase::Bound { .. }, _) => Ok(Action::Wait),
            (_, name) => Err(ConnectionError::Unexpected(excerpt(name))),
        }
    }

    /// TLS is up. Unread data from before the handshake is discarded with the old stream.
    pub(crate) fn handle_secured(&mut self) -> Action {
        (self.phase, self.is_secure) = (Phase::Features, true);
        Action::Restart
    }

    pub(crate) fn handle_computed(&mut self, key: &[u8]) -> Action {
        let Phase::Sasl(sasl) = &mut self.phase else { return Action::Wait };
        sasl.handle_key(key).map_or(Action::Wait, |response| respond(&response))
    }

    fn handle_features(
        &mut self,
        settings: &Settings,
        features: &Element,
    ) -> Result<Action, ConnectionError> {
        if !self.is_secure && features.child("starttls").is_some() {
            self.phase = Phase::Proceed;
            return Ok(Action::Send(format!(r#"<starttls xmlns="{TLS}"/>"#)));
        }
        if !self.is_secure && settings.require_tls {
            return Err(ConnectionError::NoTls);
        }
        let list = features.child("mechanisms").map_or(&[][..], |list| &list.children);
        let offered: Vec<_> = list.iter().map(Element::text).collect();
        let mechanism = (settings.mechanisms.iter().copied())
            .find(|ours| {
                offered.contains(&ours.name()) && ours.is_usable(&settings.password, self.is_secure)
            })
            .ok_or_else(|| ConnectionError::NoMechanism(excerpt(&offered.join(" "))))?;
        let (sasl, initial) = Sasl::start(mechanism, settings, &self.nonce);
        self.phase = Phase::Sasl(sasl);
        let (name, initial) = (mechanism.name(), BASE64_STANDARD.encode(initial));
        tracing::debug!(mechanism = name, tls = self.is_secure, "logging in for B-TrunC");
        Ok(Action::Send(format!(r#"<auth xmlns="{SASL}" mechanism="{name}">{initial}</auth>"#)))
    }
}

/// Our stream header (6.1.1). `from` is the whole attribute, or empty.
pub(crate) fn stream_header(settings: &Settings, from: &str) -> String {
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?><stream:stream xmlns:stream="http://etherx.jabber.org/streams" xmlns="jabber:client"{from} to="{}" xml:lang="en" version="1.0">"#,
        escape(&settings.domain)
    )
}

fn respond(data: &[u8]) -> Action {
    Action::Send(format!(r#"<response xmlns="{SASL}">{}</response>"#, BASE64_STANDARD.encode(data)))
}

/// Decodes SASL data. The examples of 6.1 break base64 into lines, and a single `=` means empty data.
fn sasl_data(stanza: &Element) -> Result<String, ConnectionError> {
    let coded: String = stanza.text().split_whitespace().collect();
    let bytes = BASE64_STANDARD.decode(if coded == "=" { "" } else { &coded }).ok();
    bytes
        .and_then(|bytes| String::from_utf8(bytes).ok())
        .ok_or(ConnectionError::Challenge("cannot be read"))
}
