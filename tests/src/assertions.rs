//! Queries and assertions on what a [`World`] has recorded.

use epoc_wire::sip::{Message, Method, Request};
use serde_json::Value;

use crate::{CapturedDatagram, World, speech};

impl World {
    /// The requests with this label, such as `> MESSAGE pttMessage`, in handset 0's record.
    pub fn requests(&self, label: &str) -> Vec<Request> {
        let datagrams = self
            .datagrams
            .iter()
            .filter(|datagram| datagram.handset == 0 && datagram.label() == label);
        let request = |message| match message {
            Message::Request(request) => Some(request),
            Message::Response(_) => None,
        };
        datagrams.filter_map(|datagram| request(datagram.sip()?)).collect()
    }

    /// How many of the simulator's events have every field of `pattern`.
    pub fn count_at_server(&self, pattern: Value) -> usize {
        let fields = pattern.as_object().expect("a pattern is an object");
        let events = self.server_events.iter().flat_map(serde_json::to_value);
        events.filter(|event| fields.iter().all(|(name, value)| event[name] == *value)).count()
    }

    /// Asserts that handset 0 has had an `error` event about `part` whose message contains `words`.
    #[track_caller]
    pub fn expect_error(&self, part: &str, words: &str) {
        let matches = |event: Value| {
            event["part"] == part && event["message"].as_str().is_some_and(|it| it.contains(words))
        };
        assert!(self[0].json().any(matches), "no {part} error says {words:?}");
    }

    /// The datagrams to and from a handset whose labels begin with `label`.
    pub fn labelled(&self, index: usize, label: &str) -> Vec<&CapturedDatagram> {
        let fits = |datagram: &&CapturedDatagram| {
            datagram.handset == index && datagram.label().starts_with(label)
        };
        self.datagrams.iter().filter(fits).collect()
    }

    /// The last request with this method that a handset sent.
    #[track_caller]
    pub fn last_request(&self, index: usize, method: Method) -> Request {
        match self
            .labelled(index, &format!("> {method}"))
            .last()
            .and_then(|datagram| datagram.sip())
        {
            Some(Message::Request(request)) => request,
            _ => panic!("handset {index} has sent no {method}"),
        }
    }

    /// Asserts that a listener has received every frame of the talker's last burst exactly once. One
    /// may be missing if [`with_each_loss`](crate::with_each_loss) has dropped a voice packet.
    #[track_caller]
    pub fn assert_heard(&self, talker: usize, listener: usize) {
        assert!(self[talker].spoken > 10 * speech::FRAME, "too little was said");
        let (lost, repeated) =
            self[listener].lost_and_repeated(self[talker].spoken / speech::FRAME);
        assert!(lost <= usize::from(self.has_lost("voice")), "{lost} frames were lost");
        assert_eq!(repeated, 0, "frames were repeated");
    }
}
