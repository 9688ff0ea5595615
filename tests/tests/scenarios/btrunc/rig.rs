//! A handset with a B-TrunC uplink, and a scripted server at the other end of its stream.

use std::{
    ops::{Deref, DerefMut},
    time::Duration,
};

use epoc_engine::{
    settings::Password,
    uplink::{StreamEvent, StreamId, StreamOrder},
};
use epoc_sim::Scenario;
use epoc_tests::{Setup, World, ms, secs};
use epoc_wire::location::Position;
use epoc_xmpp::{Btrunc, Mechanism, Settings};

pub(super) const OPENING: &str = "<?xml version='1.0'?><stream:stream from='gis.example'>";

pub(super) struct Rig {
    world: World,
    /// The text that the server has received.
    pub(super) received: String,
    /// When the terminal has tried to connect.
    pub(super) attempts: Vec<Duration>,
    /// The server refuses connections.
    pub(super) is_down: bool,
    /// Everything that is sent to the server is lost.
    pub(super) drops_input: bool,
    /// A text to look for, and the answer that the server gives to it in place of the usual one.
    pub(super) scripted_reply: Option<(&'static str, String)>,
    pub(super) stream: Option<StreamId>,
    /// How many times the stream has been opened on this connection.
    openings: usize,
}

impl Rig {
    /// Registered with the SIP server, and about to connect to the location server.
    pub(super) fn new(change: impl FnOnce(&mut Settings)) -> Self {
        let mut settings = Settings {
            user: "32820200".into(),
            domain: "gis.example".into(),
            password: Password("secret".into()),
            mechanisms: Mechanism::ALL.into(),
            require_tls: true,
            report_to: "gislocator@broadcast.gis.example".into(),
            ping_period: secs(60),
            parameters: None,
            beidou: false,
        };
        change(&mut settings);
        let scenario = Scenario { location_period: secs(7), ..Scenario::default() };
        let setups = [Setup::new(0).with_radio().with_directory(), Setup::new(1)];
        let mut world = World::registered(scenario, 1, setups);
        let uplink = Box::new(Btrunc::new(settings, [7; 32]));
        world.command(0, |engine, now| engine.set_stream_uplink(now, uplink));
        let (received, attempts) = Default::default();
        let (is_down, drops_input) = (false, false);
        Self {
            world,
            received,
            attempts,
            is_down,
            drops_input,
            scripted_reply: None,
            stream: None,
            openings: 0,
        }
    }

    pub(super) fn online() -> Self {
        let mut rig = Self::new(|_| {});
        assert!(rig.receive_for(ms(1)).ends_with("<presence/>"));
        rig
    }

    /// Lets time pass, and returns what the server has received since the last call.
    pub(super) fn receive_for(&mut self, time: Duration) -> String {
        let end = self.elapsed() + time;
        loop {
            let left = end - self.elapsed();
            self.world.run_until(left, |world| !world[0].stream_orders.is_empty());
            match self.world[0].stream_orders.pop_front() {
                Some(order) => self.handle_order(order),
                None => return std::mem::take(&mut self.received),
            }
        }
    }

    /// The `MsgText` of each report in that time.
    pub(super) fn reports_in(&mut self, time: Duration) -> Vec<String> {
        let received = self.receive_for(time);
        let texts = received.split(r#"<name>MsgText</name><value type="String">"#).skip(1);
        texts.map(|rest| rest.split('<').next().unwrap().into()).collect()
    }

    /// The first field of each report in that time.
    pub(super) fn kinds_in(&mut self, time: Duration) -> String {
        self.reports_in(time).iter().map(|text| &text[..1]).collect()
    }

    pub(super) fn send_xml(&mut self, xml: &str) {
        self.handle_event(StreamEvent::Received(xml.as_bytes()));
    }

    pub(super) fn push(&mut self, attributes: &str) {
        self.send_xml(&push("gis.example", attributes));
    }

    pub(super) fn set_position(&mut self, position: Position) {
        let wall = self.wall_time();
        self.command(0, |engine, now| engine.set_position(now, wall, position, wall)).unwrap();
    }

    pub(super) fn errors(&self) -> Vec<String> {
        let errors = self[0].json().filter(|event| event["part"] == "location");
        errors.map(|event| event["message"].as_str().unwrap().into()).collect()
    }

    pub(super) fn handle_event(&mut self, event: StreamEvent<'_>) {
        let id = self.stream.expect("there is a connection");
        self.command(0, |engine, now| engine.handle_stream(now, id, event));
    }

    fn handle_order(&mut self, order: StreamOrder) {
        match order {
            StreamOrder::Connect(id) => {
                (self.stream, self.openings) = (Some(id), 0);
                self.attempts.push(self.world.elapsed());
                self.handle_event(match self.is_down {
                    true => StreamEvent::Closed("connection refused"),
                    false => StreamEvent::Connected([10, 1, 0, 1].into()),
                });
            }
            StreamOrder::Send(_) if self.drops_input => {}
            StreamOrder::Send(bytes) => {
                let text = String::from_utf8(bytes).unwrap();
                let answer = self.answer(&text);
                self.received += &text;
                self.send_xml(&answer);
            }
            StreamOrder::StartTls => self.handle_event(StreamEvent::Secured),
            StreamOrder::Compute(work) => self.handle_event(StreamEvent::Computed(&work())),
            StreamOrder::Close => self.stream = None,
        }
    }

    fn answer(&mut self, text: &str) -> String {
        let features = [
            "<starttls/>",
            "<mechanisms><mechanism>PLAIN</mechanism></mechanisms>",
            "<bind/><session/>",
        ];
        self.openings += usize::from(text.starts_with("<?xml"));
        if let Some((_, answer)) =
            self.scripted_reply.as_ref().filter(|(words, _)| text.contains(words))
        {
            answer.clone()
        } else if text.starts_with("<?xml") {
            format!("{OPENING}<stream:features>{}</stream:features>", features[self.openings - 1])
        } else if text.starts_with("<starttls") {
            "<proceed/>".into()
        } else if text.starts_with("<auth") {
            "<success/>".into()
        } else if text.ends_with("</stream:stream>") {
            "</stream:stream>".into()
        } else {
            let asked = text.split("<iq id=\"").skip(1).filter(|iq| iq.contains("xmlns=\"urn:"));
            let ids =
                asked.filter(|iq| !iq.contains("<error")).filter_map(|iq| iq.split('"').next());
            ids.map(|id| format!("<iq id='{id}' type='result'/>")).collect()
        }
    }
}

/// The push of 6.6.1, well formed.
pub(super) fn push(from: &str, attributes: &str) -> String {
    format!(
        r#"<iq id="0Yx01-5" to="32820200@gis.example/epoc" from="{from}" type="set">
            <query xmlns="http://td-tech/nmr/moc">
                <moc name="GISCFG"><mocitem ISDN="32820200" {attributes}/></moc>
            </query>
        </iq>"#
    )
}

impl Deref for Rig {
    type Target = World;

    fn deref(&self) -> &World {
        &self.world
    }
}

impl DerefMut for Rig {
    fn deref_mut(&mut self) -> &mut World {
        &mut self.world
    }
}
