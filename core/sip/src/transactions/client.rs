//! Client transactions: the requests that we send.

use std::{net::SocketAddr, time::Instant};

use epoc_wire::sip::{Headers, Method, Request, Response};

use super::{
    output::{Event, Transmit},
    shared::Shared,
    table::{Key, Table, Wait},
    timing::{RetryPolicy, RoundTrip, Schedule, T2, TIMEOUT},
};
use crate::Dialog;

/// The most dialogs that one INVITE may set up by forking.
const MAX_FORKS: usize = 16;

pub(super) struct ClientTransactions<T> {
    pub(super) table: Table<Client<T>>,
}

pub(super) struct Client<T> {
    /// `None` for a CANCEL, because its result is reported through its INVITE.
    label: Option<T>,
    request: Request,
    to: SocketAddr,
    state: State,
    schedule: Schedule,
    first_sent: Instant,
    is_retransmitted: bool,
    cancel: Cancel,
    /// The ACK of each 2xx, by its `To` tag.
    acks: Vec<(Option<String>, Transmit)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// No response has arrived.
    Trying,
    /// A provisional response has come.
    Proceeding,
    /// The owner no longer waits. Only an INVITE stays in this state, to acknowledge late responses.
    Finished,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Cancel {
    NotRequested,
    /// To be sent after the first provisional response (RFC 3261, 9.1).
    Requested,
    /// The CANCEL has been sent, or a final response has made it unnecessary.
    Done,
}

impl<T: Clone> ClientTransactions<T> {
    pub(super) fn send(
        &mut self,
        shared: &mut Shared<T>,
        now: Instant,
        to: SocketAddr,
        mut request: Request,
        label: T,
        policy: RetryPolicy,
    ) {
        request.headers.set_via(&shared.new_via());
        if self.table.make_room() {
            self.start(shared, now, to, request, Some(label), policy);
        } else {
            let response = request.response(503);
            shared.events.push_back(Event::Response { label, request, response });
        }
    }

    pub(super) fn cancel(
        &mut self,
        shared: &mut Shared<T>,
        now: Instant,
        which: impl FnMut(&T) -> bool,
    ) {
        for id in self.labelled(which) {
            self.cancel_one(shared, now, id);
        }
    }

    pub(super) fn abandon(
        &mut self,
        shared: &mut Shared<T>,
        now: Instant,
        mut which: impl FnMut(&T) -> bool,
    ) {
        for id in self.labelled(&mut which) {
            self.finish(now, id);
        }
        for event in std::mem::take(&mut shared.events) {
            shared.events.push_back(match event {
                Event::Response { label, request, response } if which(&label) => {
                    if !(response.is_success() && starts_dialog(&request)) {
                        continue;
                    }
                    Event::Unwanted { label, invite: request, response }
                }
                Event::Timeout { label, .. } if which(&label) => continue,
                other => other,
            });
        }
    }

    pub(super) fn is_pending(&self, which: impl FnMut(&T) -> bool) -> bool {
        !self.labelled(which).is_empty()
    }

    pub(super) fn resend_pending(&mut self, shared: &mut Shared<T>, now: Instant) {
        shared.round_trip = RoundTrip::UNKNOWN;
        for id in self.table.pending(|_| true) {
            if let Some(client) = self.table.get_mut(id) {
                let schedule = &mut client.schedule;
                schedule.interval = schedule.interval.and(Some(shared.round_trip.first_interval));
            }
            self.handle_timer(shared, now, id);
        }
    }

    fn labelled(&self, mut which: impl FnMut(&T) -> bool) -> Vec<u64> {
        self.table.pending(|client| client.label.as_ref().is_some_and(&mut which))
    }

    fn start(
        &mut self,
        shared: &mut Shared<T>,
        now: Instant,
        to: SocketAddr,
        request: Request,
        label: Option<T>,
        policy: RetryPolicy,
    ) {
        shared.transmits.push_back(Transmit { to, bytes: request.to_bytes() });
        let keys = [branch_key(&request.headers), Some(sequence_key(&request.headers))];
        let mut schedule = Schedule {
            interval: policy.retransmit.then_some(shared.round_trip.first_interval),
            deadline: now + policy.timeout.min(TIMEOUT),
        };
        let wait = Wait::Timer(schedule.next(now));
        let client = Client {
            label,
            request,
            to,
            state: State::Trying,
            schedule,
            first_sent: now,
            is_retransmitted: false,
            cancel: Cancel::NotRequested,
            acks: Vec::new(),
        };
        let id = self.table.insert(client, wait);
        keys.into_iter().flatten().for_each(|key| self.table.add_key(id, key));
    }

    pub(super) fn handle_timer(&mut self, shared: &mut Shared<T>, now: Instant, id: u64) {
        let Some(client) = self.table.get_mut(id) else { return };
        if now < client.schedule.deadline {
            shared
                .transmits
                .push_back(Transmit { to: client.to, bytes: client.request.to_bytes() });
            client.is_retransmitted = true;
            let next = client.schedule.next(now);
            self.table.set_wait(id, Wait::Timer(next));
            return;
        }
        if let Some(label) = client.label.clone() {
            shared.events.push_back(Event::Timeout { label, request: client.request.clone() });
        }
        self.cancel_one(shared, now, id);
        self.finish(now, id);
    }

    pub(super) fn handle_response(
        &mut self,
        shared: &mut Shared<T>,
        now: Instant,
        response: Response,
    ) {
        let key = branch_key(&response.headers).unwrap_or_else(|| sequence_key(&response.headers));
        let Some((id, client)) = self.table.find(key) else { return };
        let (state, is_invite) = (client.state, client.request.method == Method::Invite);
        if state == State::Trying {
            match client.is_retransmitted {
                _ if now >= client.schedule.deadline => shared.round_trip.back_off(),
                false => shared.round_trip.sample(now - client.first_sent),
                true => shared.round_trip.sample_retransmitted(now - client.first_sent),
            }
        }
        if state != State::Finished
            && let Some(label) = client.label.clone()
        {
            let (request, response) = (client.request.clone(), response.clone());
            shared.events.push_back(Event::Response { label, request, response });
        }
        if !response.is_final() {
            return self.proceed(shared, now, id);
        }
        if is_invite {
            self.acknowledge(shared, id, response);
        }
        if state != State::Finished {
            self.finish(now, id);
        }
    }

    fn proceed(&mut self, shared: &mut Shared<T>, now: Instant, id: u64) {
        let Some(client) = self.table.get_mut(id) else { return };
        let wants_cancel = client.cancel == Cancel::Requested;
        if client.state == State::Trying {
            client.state = State::Proceeding;
            if client.request.method == Method::Invite {
                client.schedule.interval = None;
                let deadline = client.schedule.deadline;
                self.table.set_wait(id, Wait::Timer(deadline));
            } else {
                client.schedule.interval = client.schedule.interval.and(Some(T2));
            }
        }
        if wants_cancel {
            self.send_cancel(shared, now, id);
        }
    }

    fn acknowledge(&mut self, shared: &mut Shared<T>, id: u64, response: Response) {
        let Some(client) = self.table.get_mut(id) else { return };
        client.cancel = Cancel::Done;
        let tag = response.headers.to_tag();
        if !response.is_success() {
            let to = response.headers.to().or_else(|| client.request.headers.to());
            let mut ack = on_same_branch(&client.request, Method::Ack);
            to.inspect(|to| ack.headers.set("To", to));
            shared.transmits.push_back(Transmit { to: client.to, bytes: ack.to_bytes() });
        } else if let Some((_, ack)) = client.acks.iter().find(|(known, _)| *known == tag) {
            shared.transmits.push_back(ack.clone());
        } else if client.acks.len() < MAX_FORKS {
            let mut ack = Dialog::ack(&client.request, &response);
            ack.headers.set_via(&shared.new_via());
            let ack = Transmit { to: client.to, bytes: ack.to_bytes() };
            shared.transmits.push_back(ack.clone());
            client.acks.push((tag, ack));
            if client.state == State::Finished
                && starts_dialog(&client.request)
                && let Some(label) = client.label.clone()
            {
                let invite = client.request.clone();
                shared.events.push_back(Event::Unwanted { label, invite, response });
            }
        }
    }

    fn cancel_one(&mut self, shared: &mut Shared<T>, now: Instant, id: u64) {
        let Some(client) = self.table.get_mut(id) else { return };
        if client.request.method == Method::Invite && client.cancel == Cancel::NotRequested {
            client.cancel = Cancel::Requested;
            if client.state == State::Proceeding {
                self.send_cancel(shared, now, id);
            }
        }
    }

    fn send_cancel(&mut self, shared: &mut Shared<T>, now: Instant, id: u64) {
        let Some(client) = self.table.get_mut(id) else { return };
        client.cancel = Cancel::Done;
        let (to, cancel) = (client.to, on_same_branch(&client.request, Method::Cancel));
        if self.table.make_room() {
            self.start(shared, now, to, cancel, None, RetryPolicy::default());
        } else {
            shared.transmits.push_back(Transmit { to, bytes: cancel.to_bytes() });
        }
    }

    fn finish(&mut self, now: Instant, id: u64) {
        match self.table.get_mut(id) {
            Some(client) if client.request.method == Method::Invite => {
                client.state = State::Finished;
                self.table.set_wait(id, Wait::Expiry(now + TIMEOUT));
            }
            _ => self.table.remove(id),
        }
    }
}

fn starts_dialog(request: &Request) -> bool {
    request.method == Method::Invite && request.headers.to_tag().is_none()
}

/// The key has no Call-ID, because the 200 in 9.2.1.1.1 does not repeat that of its request.
fn branch_key(headers: &Headers) -> Option<Key> {
    Some(Key::of((headers.via()?.branch()?, headers.cseq()?.method)))
}

/// The key for a response with no branch, such as the one in 9.2.2.
fn sequence_key(headers: &Headers) -> Key {
    Key::of((headers.call_id(), headers.cseq()))
}

/// The CANCEL of an INVITE, or the ACK of a non-2xx response to it (RFC 3261, 9.1 and 17.1.1.3).
fn on_same_branch(invite: &Request, method: Method) -> Request {
    let mut headers = Headers::default();
    for name in ["Via", "Max-Forwards", "Route", "From", "To", "Call-ID"] {
        headers.copy_from(&invite.headers, name);
    }
    let mut request = Request { method, uri: invite.uri.clone(), headers, body: Vec::new() };
    request.set_cseq(invite.cseq());
    request
}
