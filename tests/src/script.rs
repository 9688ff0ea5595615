//! Playing the server's part by hand, where the simulator would never say such a thing.

use epoc_engine::io::Socket;
use epoc_wire::sip::{Message, Method, Request, Response};
use serde_json::Value;

use crate::{Line, Way, World, secs, speech, user, world::SERVER};

impl World {
    /// Hands handset 0 a request from the dispatcher, and waits up to 10 s for its final response.
    ///
    /// `headers` are whole lines, and replace the usual ones of the same name.
    pub fn ask(&mut self, method: &str, headers: &[&str], body: &[u8]) -> Option<Response> {
        let (us, unique) = (user(0), self.rng.u64(..));
        let usual = [
            format!("Via: SIP/2.0/UDP {SERVER};branch=z9hG4bK{unique}"),
            format!("From: <sip:328100@{SERVER}>;tag={unique}"),
            format!("To: <sip:{us}@{SERVER}>"),
            format!("Call-ID: {unique}"),
            format!("CSeq: 1 {method}"),
            format!("Contact: <sip:328100@{SERVER}>"),
            format!("Content-Length: {}", body.len()),
        ];
        let is_kept = |line: &&str| {
            headers.iter().all(|given| given.split(':').next() != line.split(':').next())
        };
        let lines = usual.iter().map(String::as_str).filter(is_kept).chain(headers.iter().copied());
        let lines: String = lines.flat_map(|line| [line, "\r\n"]).collect();
        let head = format!("{method} sip:{us}@{SERVER} SIP/2.0\r\n{lines}\r\n");

        let before = self.lines.len();
        let answer = |world: &Self| {
            let ours = world.lines.range(before..).filter(|l| (l.handset, l.way) == (0, Way::Up));
            ours.into_iter().find_map(|line| match line.sip()? {
                Message::Response(response) if response.is_final() => {
                    (response.headers.cseq()?.method.name() == method).then_some(response)
                }
                _ => None,
            })
        };
        self.inject(0, Socket::Sip, &[head.as_bytes(), body].concat());
        self.run_until(secs(10), |world| answer(world).is_some());
        answer(self)
    }

    /// The requests with this label, such as `> MESSAGE pttMessage`, in handset 0's record.
    pub fn requests(&self, label: &str) -> Vec<Request> {
        let lines = self.lines.iter().filter(|line| line.handset == 0 && line.label() == label);
        let request = |message| match message {
            Message::Request(request) => Some(request),
            Message::Response(_) => None,
        };
        lines.filter_map(|line| request(line.sip()?)).collect()
    }

    /// How many of the simulator's events have every field of `pattern`.
    pub fn count_at_server(&self, pattern: Value) -> usize {
        let fields = pattern.as_object().expect("a pattern is an object");
        let events = self.server_events.iter().flat_map(serde_json::to_value);
        events.filter(|event| fields.iter().all(|(name, value)| event[name] == *value)).count()
    }

    /// Asserts that handset 0 has had an `error` event about `part` that holds `words`.
    #[track_caller]
    pub fn expect_error(&self, part: &str, words: &str) {
        let says = |event: Value| {
            event["part"] == part && event["message"].as_str().is_some_and(|it| it.contains(words))
        };
        assert!(self[0].json().any(says), "no {part} error says {words:?}");
    }

    /// The datagrams to and from a handset whose labels begin so.
    pub fn labelled(&self, index: usize, label: &str) -> Vec<&Line> {
        let fits = |line: &&Line| line.handset == index && line.label().starts_with(label);
        self.lines.iter().filter(fits).collect()
    }

    /// The last request with this method that a handset sent.
    #[track_caller]
    pub fn last_request(&self, index: usize, method: Method) -> Request {
        match self.labelled(index, &format!("> {method}")).last().and_then(|line| line.sip()) {
            Some(Message::Request(request)) => request,
            _ => panic!("handset {index} has sent no {method}"),
        }
    }

    /// Asserts that a listener has had every frame of the talker's last burst, once. Of those, one
    /// may be missing if [`with_each_loss`](crate::with_each_loss) has lost a packet of voice.
    #[track_caller]
    pub fn assert_heard(&self, talker: usize, listener: usize) {
        assert!(self[talker].spoken > 10 * speech::FRAME, "too little was said");
        let (lost, repeated) =
            self[listener].lost_and_repeated(self[talker].spoken / speech::FRAME);
        assert!(lost <= usize::from(self.has_lost("voice")), "{lost} frames were lost");
        assert_eq!(repeated, 0, "frames were repeated");
    }
}
