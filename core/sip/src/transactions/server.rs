//! Server transactions: the requests that we answer.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use epoc_wire::sip::{Method, Request, Response};

use super::{
    output::{Event, ServerId, Transmit},
    shared::Shared,
    table::{Key, Table, Wait},
    timing::{Schedule, TIMEOUT},
};
use crate::new_tag;

/// How long an INVITE may go unanswered before it gets a 100 (RFC 3261, 17.2.1).
const TRYING_AFTER: Duration = Duration::from_millis(200);

pub(super) struct ServerTransactions {
    pub(super) table: Table<Server>,
}

pub(super) struct Server {
    source: SocketAddr,
    /// Our `To` tag: the same in every response.
    tag: String,
    /// The latest response, which is sent again if the request is retransmitted.
    sent: Option<Vec<u8>>,
    state: State,
}

enum State {
    /// The owner has given no final response.
    Proceeding {
        request: Request,
        deadline: Instant,
    },
    /// The final response to an INVITE is retransmitted until its ACK arrives.
    AwaitingAck {
        response: Response,
        schedule: Schedule,
    },
    Finished,
}

impl Server {
    fn last_response(&self) -> Option<Transmit> {
        Some(Transmit { to: self.source, bytes: self.sent.clone()? })
    }
}

impl ServerTransactions {
    pub(super) fn respond<T>(
        &mut self,
        shared: &mut Shared<T>,
        now: Instant,
        ServerId(id): ServerId,
        mut response: Response,
    ) {
        let Some(server) = self.table.get_mut(id) else { return };
        let State::Proceeding { request, .. } = &server.state else { return };
        if response.status > 100 {
            response = response.with_to_tag(&server.tag);
            server.tag = response.headers.to_tag().unwrap_or_default();
        }
        server.sent = Some(response.to_bytes());
        shared.transmits.extend(server.last_response());
        if !response.is_final() {
            return;
        }
        if request.method != Method::Invite {
            return self.finish(now, id);
        }
        let key = ack_key(request, &server.tag);
        let interval = Some(shared.round_trip.first_interval);
        let mut schedule = Schedule { interval, deadline: now + TIMEOUT };
        let next = schedule.next(now);
        server.state = State::AwaitingAck { response, schedule };
        self.table.add_key(id, key);
        self.table.set_wait(id, Wait::Timer(next));
    }

    pub(super) fn respond_with_status<T>(
        &mut self,
        shared: &mut Shared<T>,
        now: Instant,
        id: ServerId,
        status: u16,
    ) {
        if let Some(response) = self.unanswered(id).map(|request| request.response(status)) {
            self.respond(shared, now, id, response);
        }
    }

    pub(super) fn unanswered(&self, ServerId(id): ServerId) -> Option<&Request> {
        match &self.table.get(id)?.state {
            State::Proceeding { request, .. } => Some(request),
            _ => None,
        }
    }

    pub(super) fn handle_request<T>(
        &mut self,
        shared: &mut Shared<T>,
        now: Instant,
        source: SocketAddr,
        mut request: Request,
    ) {
        let retransmission_key = retransmission_key(&request);
        request.headers.stamp_via(source);
        match request.method {
            Method::Ack => return self.handle_ack(shared, now, request),
            Method::Cancel => return self.handle_cancel(shared, now, source, &request),
            _ => {}
        }
        if let Some((_, server)) = self.table.find(retransmission_key) {
            // The sender may have moved to another network since.
            server.source = source;
            return shared.transmits.extend(server.last_response());
        }
        if !self.table.make_room() {
            return shared.respond_statelessly(source, request.response(503));
        }
        let is_invite = request.method == Method::Invite;
        let state = State::Proceeding { request: request.clone(), deadline: now + TIMEOUT };
        let server = Server { source, tag: new_tag(&mut shared.rng), sent: None, state };
        let wake = now + if is_invite { TRYING_AFTER } else { TIMEOUT };
        let id = self.table.insert(server, Wait::Timer(wake));
        self.table.add_key(id, retransmission_key);
        if is_invite {
            invite_keys(&request).into_iter().for_each(|key| self.table.add_key(id, key));
        }
        shared.events.push_back(Event::Request { id: ServerId(id), request, source });
    }

    pub(super) fn handle_timer<T>(&mut self, shared: &mut Shared<T>, now: Instant, id: u64) {
        let Some(server) = self.table.get_mut(id) else { return };
        match &mut server.state {
            &mut State::Proceeding { deadline, .. } if now < deadline => {
                if server.sent.is_none() {
                    self.respond_with_status(shared, now, ServerId(id), 100);
                }
                self.table.set_wait(id, Wait::Timer(deadline));
            }
            State::Proceeding { request, .. } if request.method == Method::Invite => {
                self.terminate(shared, now, ServerId(id), 408);
            }
            State::AwaitingAck { schedule, .. } if now < schedule.deadline => {
                let next = schedule.next(now);
                shared.transmits.extend(server.last_response());
                self.table.set_wait(id, Wait::Timer(next));
            }
            State::AwaitingAck { response, .. } if response.is_success() => {
                let response = response.clone();
                shared.events.push_back(Event::Unacknowledged { id: ServerId(id), response });
                self.finish(now, id);
            }
            // The sender has timed out by now (RFC 4320), so an identical request counts as a new one.
            _ => self.table.remove(id),
        }
    }

    fn handle_ack<T>(&mut self, shared: &mut Shared<T>, now: Instant, ack: Request) {
        let by_tag = ack.headers.to_tag().and_then(|tag| self.table.id_of(ack_key(&ack, &tag)));
        let Some(id) = by_tag.or_else(|| self.invite_of(&ack)) else { return };
        if let Some(State::AwaitingAck { response, .. }) = self.table.get(id).map(|s| &s.state) {
            if response.is_success() {
                shared.events.push_back(Event::Acknowledged { id: ServerId(id), ack });
            }
            self.finish(now, id);
        }
    }

    /// Keeps no transaction: a retransmitted CANCEL finds the same INVITE, and gets the same response.
    fn handle_cancel<T>(
        &mut self,
        shared: &mut Shared<T>,
        now: Instant,
        source: SocketAddr,
        cancel: &Request,
    ) {
        let invite = self.invite_of(cancel).and_then(|id| Some((id, self.table.get(id)?)));
        let Some((id, server)) = invite else {
            return shared.respond_statelessly(source, cancel.response(481));
        };
        shared.respond_statelessly(source, cancel.response(200).with_to_tag(&server.tag));
        self.terminate(shared, now, ServerId(id), 487);
    }

    fn invite_of(&self, request: &Request) -> Option<u64> {
        invite_keys(request).into_iter().find_map(|key| self.table.id_of(key))
    }

    /// Refuses an INVITE on the owner's behalf, unless it has been answered.
    fn terminate<T>(&mut self, shared: &mut Shared<T>, now: Instant, id: ServerId, status: u16) {
        if let Some(invite) = self.unanswered(id).cloned() {
            self.respond(shared, now, id, invite.response(status));
            shared.events.push_back(Event::Cancelled { id, invite });
        }
    }

    fn finish(&mut self, now: Instant, id: u64) {
        if let Some(server) = self.table.get_mut(id) {
            server.state = State::Finished;
            self.table.set_wait(id, Wait::Expiry(now + TIMEOUT));
        }
    }
}

/// The key covers the whole request except its time headers. Branch, Call-ID and CSeq are not
/// enough, because the examples of clause 9 reuse them in unrelated requests.
fn retransmission_key(request: &Request) -> Key {
    let changes = |name: &str| ["Date", "Timestamp"].iter().any(|n| n.eq_ignore_ascii_case(name));
    let headers: Vec<_> = request.headers.iter().filter(|(name, _)| !changes(name)).collect();
    Key::of((request.method, request.uri.to_string(), headers, &request.body))
}

/// The keys that match a CANCEL or an ACK to its INVITE. The second has no branch, for senders that
/// do not copy it.
fn invite_keys(request: &Request) -> [Key; 2] {
    let headers = &request.headers;
    let parties = [headers.from(), headers.to()].map(|party| party.and_then(|p| p.number()));
    let call = (headers.call_id(), request.cseq(), headers.from_tag(), parties);
    let via = headers.via();
    [Key::of((&call, via.as_ref().and_then(|via| via.branch()))), Key::of(&call)]
}

/// The key that matches an ACK to the response that it acknowledges, whatever its branch.
fn ack_key(request: &Request, our_tag: &str) -> Key {
    Key::of(("ACK", request.headers.call_id(), request.cseq(), our_tag))
}
