//! The stanzas of a terminal that is logged in: pings (5.3), pushes (5.4) and reports (5.5).

use std::time::{Duration, Instant};

use epoc_engine::uplink::LocationReport;

use crate::{
    Parameters, Settings,
    error::condition,
    gis,
    xml::{Element, escape},
};

const PING: &str = "urn:xmpp:ping";
/// This is long enough for TCP to retransmit a segment several times on a poor link.
const PING_TIMEOUT: Duration = Duration::from_secs(20);

pub(crate) struct Session {
    pub(crate) started: Instant,
    /// What is to be sent.
    pub(crate) output: String,
    /// Our `from` attribute, or empty.
    from: String,
    /// How many pings and reports have been sent. Each has its number in its id.
    pings: u64,
    reports: u64,
    next_ping: Instant,
    /// When the connection times out, while a ping is unanswered.
    ping_deadline: Option<Instant>,
}

/// What a stanza from the server means for the uplink.
pub(crate) enum SessionEvent {
    /// The server has read all that we sent before the ping with this number.
    Pong(u64),
    ParametersPushed(Option<Parameters>),
    Error(String),
}

impl Session {
    pub(crate) fn new(now: Instant, settings: &Settings, from: String) -> Self {
        Self {
            started: now,
            output: String::new(),
            from,
            pings: 0,
            reports: 0,
            next_ping: now + settings.ping_period,
            ping_deadline: None,
        }
    }

    pub(crate) fn report(&mut self, settings: &Settings, location: &LocationReport) {
        self.reports += 1;
        let (id, from, to) = (self.reports, &self.from, escape(&settings.report_to));
        let content = gis::report(location, settings.beidou);
        self.output +=
            &format!(r#"<message id="gis-{id}"{from} to="{to}" type="normal">{content}</message>"#);
    }

    /// Returns the ping's number.
    pub(crate) fn ping(&mut self, now: Instant, settings: &Settings) -> u64 {
        self.pings += 1;
        let (id, content) = (format!("ping-{}", self.pings), format!(r#"<ping xmlns="{PING}"/>"#));
        self.send_iq("get", &id, &settings.domain, &content);
        self.next_ping = now + settings.ping_period;
        self.ping_deadline.get_or_insert(now + PING_TIMEOUT);
        self.pings
    }

    pub(crate) fn poll_timeout(&self) -> Instant {
        self.ping_deadline.unwrap_or(self.next_ping)
    }

    /// Returns false if a ping has timed out.
    pub(crate) fn handle_timeout(&mut self, now: Instant, settings: &Settings) -> bool {
        if self.ping_deadline.is_none() && self.next_ping <= now {
            self.ping(now, settings);
        }
        now < self.poll_timeout()
    }

    pub(crate) fn handle_stanza(
        &mut self,
        now: Instant,
        settings: &Settings,
        stanza: &Element,
    ) -> Option<SessionEvent> {
        let sender = stanza.attribute("from").unwrap_or(&settings.domain);
        let is_server = is_server(settings, sender);
        match (stanza.name.as_str(), stanza.attribute("type")?) {
            ("iq", "get" | "set") => self.handle_request(stanza, sender, is_server),
            // An error also counts: a server that does not support pings has still shown that it is alive.
            ("iq", "result" | "error") if is_server => {
                let number = stanza.attribute("id")?.strip_prefix("ping-")?.parse().ok()?;
                self.ping_deadline?;
                self.ping_deadline = (number != self.pings).then(|| now + PING_TIMEOUT);
                Some(SessionEvent::Pong(number))
            }
            ("message", "error") if is_server => Some(SessionEvent::Error(format!(
                "the server refuses our reports with {:?}: check btrunc.report_to",
                condition(stanza)
            ))),
            _ => None,
        }
    }

    fn handle_request(
        &mut self,
        iq: &Element,
        sender: &str,
        is_server: bool,
    ) -> Option<SessionEvent> {
        let id = iq.attribute("id").unwrap_or_default();
        let payload = iq.children.first().filter(|_| is_server);
        if payload.is_some_and(|payload| payload.namespace == PING) {
            self.send_iq("result", id, sender, "");
            return None;
        }
        let push = payload.filter(|_| iq.attribute("type") == Some("set"));
        match push.and_then(gis::pushed_item).map(gis::parameters) {
            Some(Ok(parameters)) => {
                self.send_iq("result", id, sender, &format!(r#"<query xmlns="{}"/>"#, gis::PUSH));
                Some(SessionEvent::ParametersPushed(parameters))
            }
            Some(Err(why)) => {
                self.send_iq("error", id, sender, &error("modify", "bad-request"));
                Some(SessionEvent::Error(format!("the server's parameters were refused: {why}")))
            }
            None => {
                self.send_iq("error", id, sender, &error("cancel", "service-unavailable"));
                None
            }
        }
    }

    fn send_iq(&mut self, kind: &str, id: &str, to: &str, content: &str) {
        let (id, from, to) = (escape(id), &self.from, escape(to));
        self.output += &format!(r#"<iq id="{id}"{from} to="{to}" type="{kind}">{content}</iq>"#);
    }
}

/// Any user of the server can send us a stanza, and must not be able to turn our reports on or off.
fn is_server(settings: &Settings, sender: &str) -> bool {
    let bare = sender.split('/').next().unwrap_or_default().trim().to_lowercase();
    let service = settings.report_to.rsplit('@').next().unwrap_or_default();
    [&settings.domain, &settings.report_to, service].contains(&bare.as_str())
}

fn error(kind: &str, condition: &str) -> String {
    format!(
        r#"<error type="{kind}"><{condition} xmlns="urn:ietf:params:xml:ns:xmpp-stanzas"/></error>"#
    )
}
