//! All that a B-TrunC location server can send, from its first byte or from any later step of the log-in.
#![no_main]

use std::time::{Duration, Instant};

use base64::{Engine, prelude::BASE64_STANDARD};
use epoc_engine::{
    settings::Password,
    uplink::{Presence, StreamEvent, StreamId, StreamOrder, StreamUplink},
};
use epoc_fuzz::{Input, seed, write_seeds};
use epoc_xmpp::{Btrunc, Mechanism, Settings};
use quick_xml::{Reader, events::Event};

/// The server's messages in a log-in. The first byte says how many are sent before the fuzzer's.
const LOGIN: [&str; 6] = [
    "<?xml version='1.0'?><stream:stream><stream:features><starttls/></stream:features>",
    "<proceed/>",
    "<stream:stream><stream:features><mechanisms><mechanism>PLAIN</mechanism></mechanisms></stream:features>",
    "<success>=</success>",
    "<stream:stream><stream:features><bind/><session><optional/></session></stream:features>",
    "<iq id='bind' type='result'/>",
];
const STANZAS: [&str; 7] = [
    r#"<iq id="1" from="gis" type="set"><query xmlns="http://td-tech/nmr/moc"><moc name="GISCFG"><mocitem GISRptSwt="1" GISRptPrd="30" GISRptDis="5"/></moc></query></iq>"#,
    r#"<iq id="1" type="set"><query xmlns=“http://td-tech/nmr/moc”><moc name=" GISCFG"><mocitem ISDN="node", GISRptSwt=1,GISRptPrd=30 /></moc ></query></iq>"#,
    "<iq id='&lt;&#x41;' type='get'><p:ping xmlns:p='urn:xmpp:ping'/></iq>",
    "<iq id='ping-1' type='result'/> ",
    "<message type='error'><error><gone/><text><![CDATA[a]]></text></error></message>",
    "<stream:error><invalid-from/></stream:error>",
    "</stream:stream>",
];
/// From this first byte on, the fuzzer's chunks are SASL challenges before their base64.
const CHALLENGES: u8 = 128;

libfuzzer_sys::fuzz_target!(init: write_seeds(seeds), |data: &[u8]| {
    let (mut input, mut terminal) = (Input(data), Terminal::new());
    let choice = input.byte();
    if choice < CHALLENGES {
        LOGIN.iter().take(choice.into()).for_each(|step| terminal.receive(step.as_bytes()));
    } else {
        let name = Mechanism::ALL[usize::from(choice % 4)].name();
        LOGIN[..3].iter().for_each(|step| terminal.receive(step.replace("PLAIN", name).as_bytes()));
    }
    while !input.is_empty() {
        match (choice < CHALLENGES, input.chunk()) {
            (true, []) => terminal.wait(),
            (true, bytes) => terminal.receive(bytes),
            (false, bytes) => terminal.receive_challenge(bytes),
        }
    }
});

struct Terminal {
    uplink: Btrunc,
    now: Instant,
    stream: StreamId,
    /// The nonce of our first SCRAM message, which a challenge must repeat.
    nonce: Vec<u8>,
}

impl Terminal {
    fn new() -> Self {
        let settings = Settings {
            user: "1".into(),
            domain: "gis".into(),
            password: Password("secret".into()),
            mechanisms: Mechanism::ALL.into(),
            require_tls: false,
            report_to: "gislocator@broadcast.gis".into(),
            ping_period: Duration::from_secs(60),
            parameters: None,
            beidou: false,
        };
        let (uplink, now) = (Btrunc::new(settings, [0; 32]), Instant::now());
        let mut terminal = Self { uplink, now, stream: StreamId(0), nonce: Vec::new() };
        terminal.uplink.set_presence(now, Presence::On);
        terminal.handle_outputs();
        terminal
    }

    fn receive(&mut self, bytes: &[u8]) {
        self.handle_event(StreamEvent::Received(bytes));
    }

    /// `r=` at the start is followed by our nonce, which the fuzzer could not guess.
    fn receive_challenge(&mut self, bytes: &[u8]) {
        let bytes = match bytes.strip_prefix(b"r=") {
            Some(rest) => &[b"r=", &self.nonce[..], rest].concat(),
            None => bytes,
        };
        self.receive(
            format!("<challenge>{}</challenge>", BASE64_STANDARD.encode(bytes)).as_bytes(),
        );
    }

    fn wait(&mut self) {
        self.now = self.uplink.poll_timeout().expect("an uplink that is on never gives up");
        self.uplink.handle_timeout(self.now);
        assert!(self.uplink.poll_timeout() > Some(self.now), "a timer is stuck");
        self.handle_outputs();
    }

    fn handle_event(&mut self, event: StreamEvent<'_>) {
        self.uplink.handle_stream(self.now, self.stream, event);
        self.handle_outputs();
    }

    fn handle_outputs(&mut self) {
        while let Some(error) = self.uplink.poll_error() {
            assert!(error.len() < 2000 && !error.contains(char::is_control));
        }
        while let Some(order) = self.uplink.poll_order() {
            match order {
                StreamOrder::Connect(id) => {
                    self.stream = id;
                    self.handle_event(StreamEvent::Connected([192, 0, 2, 2].into()));
                }
                StreamOrder::Send(bytes) => self.check(str::from_utf8(&bytes).unwrap()),
                StreamOrder::StartTls => self.handle_event(StreamEvent::Secured),
                // The real key derivation could take seconds, and any key will do.
                StreamOrder::Compute(_) => self.handle_event(StreamEvent::Computed(&[0; 20])),
                StreamOrder::Close => {}
            }
        }
    }

    /// Checks that what we send is valid XML, even where it repeats the server's input.
    fn check(&mut self, xml: &str) {
        assert!(!xml.contains(|c| c < ' '));
        let mut reader = Reader::from_str(xml);
        loop {
            match reader.read_event().unwrap() {
                Event::Start(tag) | Event::Empty(tag) => {
                    assert!(tag.attributes().all(|it| !it.unwrap().value.contains('<')));
                }
                Event::Text(text) => {
                    let data = BASE64_STANDARD.decode(&*text).unwrap_or_default();
                    self.nonce = data.strip_prefix(b"n,,n=1,r=").unwrap_or_default().into();
                }
                Event::Eof => return,
                _ => {}
            }
        }
    }
}

fn seeds() -> Vec<Vec<u8>> {
    let digest = r#"realm="gis",nonce="a\"b",qop="auth,auth-int",charset=utf-8"#;
    let mut seeds = vec![
        seed(0, Input::join(LOGIN.iter().chain(&["", STANZAS[3], "", "", ""]))),
        seed(3, "<failure><temporary-auth-failure/></failure>"),
        seed(CHALLENGES, Input::join([digest, "rspauth=0"])),
        seed(CHALLENGES + 1, Input::join(["r=x,s=QSXCR+Q6sek8bf92,i=4096", "v=AAAA"])),
    ];
    seeds.extend(STANZAS.map(|stanza| seed(LOGIN.len() as u8, stanza)));
    seeds
}
