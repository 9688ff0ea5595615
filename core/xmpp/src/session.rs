//! The stanzas of a terminal that is logged in: pings (5.3), pushes (5.4) and reports (5.5).

use std::time::{Duration, Instant};

use epoc_engine::uplink::LocationReport;

use crate::{
    Parameters, Settings,
    fault::condition,
    gis,
    xml::{Element, escape},
};

const PING: &str = "urn:xmpp:ping";
/// Long enough for TCP to repeat a segment several times on a poor link.
const PING_WAIT: Duration = Duration::from_secs(20);

pub(crate) struct Session {
    pub(crate) began: Instant,
    /// What is to be sent.
    pub(crate) output: String,
    /// The attribute that says who we are, or nothing.
    from: String,
    /// How many pings and reports have been sent. Each has its number in its id.
    pings: u64,
    reports: u64,
    next_ping: Instant,
    /// When to give the server up, while a ping is unanswered.
    answer_by: Option<Instant>,
}

/// What a stanza from the server means for the uplink.
pub(crate) enum News {
    /// The server has read all that we sent before the ping with this number.
    Answered(u64),
    Pushed(Option<Parameters>),
    Complaint(String),
}

impl Session {
    pub(crate) fn new(now: Instant, settings: &Settings, from: String) -> Self {
        Self {
            began: now,
            output: String::new(),
            from,
            pings: 0,
            reports: 0,
            next_ping: now + settings.ping_period,
            answer_by: None,
        }
    }

    pub(crate) fn report(&mut self, settings: &Settings, sighting: &LocationReport) {
        self.reports += 1;
        let (id, from, to) = (self.reports, &self.from, escape(&settings.report_to));
        let content = gis::report(sighting, settings.beidou);
        self.output +=
            &format!(r#"<message id="gis-{id}"{from} to="{to}" type="normal">{content}</message>"#);
    }

    /// Returns the ping's number.
    pub(crate) fn ping(&mut self, now: Instant, settings: &Settings) -> u64 {
        self.pings += 1;
        let (id, content) = (format!("ping-{}", self.pings), format!(r#"<ping xmlns="{PING}"/>"#));
        self.send_iq("get", &id, &settings.domain, &content);
        self.next_ping = now + settings.ping_period;
        self.answer_by.get_or_insert(now + PING_WAIT);
        self.pings
    }

    pub(crate) fn poll_timeout(&self) -> Instant {
        self.answer_by.unwrap_or(self.next_ping)
    }

    /// Returns false if the server has fallen silent.
    pub(crate) fn handle_timeout(&mut self, now: Instant, settings: &Settings) -> bool {
        if self.answer_by.is_none() && self.next_ping <= now {
            self.ping(now, settings);
        }
        now < self.poll_timeout()
    }

    pub(crate) fn handle_stanza(
        &mut self,
        now: Instant,
        settings: &Settings,
        stanza: &Element,
    ) -> Option<News> {
        let sender = stanza.attribute("from").unwrap_or(&settings.domain);
        let is_server = is_server(settings, sender);
        match (stanza.name.as_str(), stanza.attribute("type")?) {
            ("iq", "get" | "set") => self.handle_request(stanza, sender, is_server),
            // A server that does not know pings has still shown that it is there.
            ("iq", "result" | "error") if is_server => {
                let number = stanza.attribute("id")?.strip_prefix("ping-")?.parse().ok()?;
                self.answer_by?;
                self.answer_by = (number != self.pings).then(|| now + PING_WAIT);
                Some(News::Answered(number))
            }
            ("message", "error") if is_server => Some(News::Complaint(format!(
                "the server refuses our reports with {:?}: check btrunc.report_to",
                condition(stanza)
            ))),
            _ => None,
        }
    }

    fn handle_request(&mut self, iq: &Element, sender: &str, is_server: bool) -> Option<News> {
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
                Some(News::Pushed(parameters))
            }
            Some(Err(why)) => {
                self.send_iq("error", id, sender, &error("modify", "bad-request"));
                Some(News::Complaint(format!("the server's parameters were refused: {why}")))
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
