//! The loop that runs after each input, until no part has anything more to do.
//!
//! It hands the bearers' notices to the services, and brings the services into line with the bearers.
//! So no part has to foresee how the others react to an input.

use std::time::Duration;

use epoc_wire::Cause;

use crate::{
    engine::Engine,
    event::{Bearer, Event},
    evidence::Evidence,
    notice::{Answer, Notice, Request, RequestId},
    stored::ControlState,
    uplink::Presence,
};

/// The most rounds for one input. The longest queues that one input can empty are the outbox
/// and the radio's deferred events: about 500 entries each, and a few rounds an entry.
const MAX_ROUNDS: usize = 16_384;
/// After so many rounds the engine returns, so that its lock is released, and continues this much later.
const PAUSE: Duration = Duration::from_millis(100);

impl Engine {
    /// False if the last input reached the limit of rounds, which only a fault in the engine can cause.
    pub fn is_reconciled(&self) -> bool {
        self.reconcile_at.is_none()
    }

    pub(crate) fn reconcile(&mut self) {
        let is_finished = (0..MAX_ROUNDS).any(|_| !self.run_round());
        if !is_finished {
            tracing::error!("the engine's parts were still changing after {MAX_ROUNDS} rounds");
        }
        self.reconcile_at = (!is_finished).then(|| self.cx.after(PAUSE));
    }

    /// Handles one notice or one reply of the crypto module. If there is neither, it runs the
    /// services. Returns false if nothing changed.
    fn run_round(&mut self) -> bool {
        self.bearers.reconcile(&mut self.cx);
        if let Some((bearer, notice)) = self.cx.notices.pop_front() {
            self.handle_notice(bearer, notice);
            return true;
        }
        if let Some((ticket, reply)) = self.cx.crypto.poll_reply() {
            self.control.handle_reply(&mut self.cx, ticket, &reply);
            self.bearers.cellular.handle_reply(&mut self.cx, ticket, &reply);
            self.bearers.radio.handle_reply(&mut self.cx, ticket, &reply);
            return true;
        }
        let outputs = self.cx.outputs.len();
        self.enable_bearers();
        self.run_failover();
        self.reconcile_services();
        self.monitor_server();
        let has_resumed = self.bearers.radio.resume(&mut self.cx);
        has_resumed
            || self.cx.outputs.len() != outputs
            || !self.cx.notices.is_empty()
            || self.cx.crypto.has_reply()
    }

    fn enable_bearers(&mut self) {
        let Self { cx, bearers, calls, control, .. } = self;
        // The answer to the kill must leave first.
        let is_killed = cx.control == ControlState::Killed && control.is_idle();
        let is_closing = self.closing.is_some_and(|until| calls.is_idle() || until <= cx.now);
        if is_closing {
            calls.leave_all(cx, bearers, Cause::PowerOffDeregistration);
        }
        for bearer in [Bearer::Cellular, Bearer::Radio] {
            let is_enabled = !is_killed && !is_closing && bearers.failover.allows(bearer);
            bearers[bearer].set_enabled(cx, is_enabled);
        }
    }

    /// Collects the evidence, and lets the failover module choose the bearer.
    fn run_failover(&mut self) {
        let Self { cx, bearers, calls, .. } = self;
        let signalling = bearers.signalling();
        let target = bearers.failover.handover_target(cx.now, signalling);
        let handover = target.map(|to| calls.prepare_handover(cx, bearers, to));
        let voice_down = calls.take_voice_evidence(bearers);
        let evidence =
            Evidence { signalling, voice_up: calls.voice_up(bearers), voice_down, handover };
        if let Some(reason) = bearers.failover.select(cx.now, &evidence) {
            calls.handle_switch(cx.now, reason);
            cx.emit(Event::Bearer { bearer: bearers.live(), reason });
        }
    }

    fn reconcile_services(&mut self) {
        let Self { cx, bearers, calls, .. } = self;
        calls.reconcile(cx, bearers);
        let presence = match cx.control {
            ControlState::Killed => Presence::Silent,
            _ if !bearers.failover.allows(Bearer::Cellular) => Presence::Off,
            _ if self.closing.is_some() && calls.is_idle() => Presence::Off,
            _ => Presence::On,
        };
        self.location.reconcile(cx, bearers, presence, calls.has_our_emergency());
        self.control.answer_finished(cx, bearers);
        self.inbox.reconcile(cx, bearers, self.closing.is_some());
        self.sender.reconcile(cx, bearers, self.closing.is_some());
        cx.writes.reconcile(&mut cx.outputs, cx.now);
    }

    fn monitor_server(&mut self) {
        let Self { cx, bearers, calls, .. } = self;
        let (radio, activity) = (bearers.signalling().radio, calls.activity(bearers));
        bearers.failover.monitor(cx.now, radio, activity);
        bearers.update_keep_alive();
    }

    fn handle_notice(&mut self, bearer: Bearer, notice: Notice) {
        let Self { cx, bearers, calls, .. } = self;
        match notice {
            Notice::Call(notice) => calls.handle_call(cx, bearers, bearer, notice),
            Notice::Floor(notice) => calls.handle_floor(cx, bearers, bearer, notice),
            Notice::Voice(packet) => calls.handle_voice(cx, bearers, bearer, packet),
            Notice::Receipt(receipt) => calls.handle_receipt(cx, receipt),
            Notice::Registered { directory_is_stale } => {
                self.directory.handle_registered(cx, directory_is_stale);
            }
            Notice::MessageResult { id, result } => {
                self.sender.handle_result(cx, bearers, bearer, id, result)
            }
            Notice::ServerReached { sent } => self.inbox.handle_server_reached(cx.now, sent),
            Notice::Request(id, request) => self.handle_request(bearer, id, request),
        }
    }

    fn handle_request(&mut self, bearer: Bearer, id: RequestId, request: Request) {
        let Self { cx, bearers, directory, location, .. } = self;
        let done = |()| Answer::Done;
        let reply = match request {
            _ if cx.control == ControlState::Killed => return,
            Request::Control(order, token) => {
                return self.control.handle_order(cx, (bearer, id), order, token);
            }
            Request::Message(message) => self.inbox.handle(cx, bearers, bearer, message).map(done),
            Request::UpdateDirectory(url) => {
                directory.handle_update(cx, url);
                Ok(Answer::Done)
            }
            Request::Regroup { replace, page } => {
                Ok(Answer::Regrouped(directory.handle_regroup(cx, bearers, replace, &page)))
            }
            Request::Position => location.report_on(cx, bearers, bearer).map(done),
            Request::LocationRule(rule) => location.set_rule(cx, rule).map(done),
        };
        bearers[bearer].reply(cx, id, reply);
    }
}
