//! Checks that the radio module gets our commands and our voice, if it can answer such checks.
//!
//! This covers the cable only. No module says whether the voice was heard over the air.

use std::time::{Duration, Instant};

use epoc_wire::radio::RadioCommand;

use crate::{
    context::Context,
    event::Bearer,
    evidence::{MediaPaths, Reporting},
    notice::{Notice, Receipt, Reception},
    send_log::SendLog,
    voice::Frame,
};

const INTERVAL: Duration = Duration::from_millis(200);
/// The link itself reports a fault long before this.
const GIVE_UP: Duration = Duration::from_secs(10);
/// Allows for a serial line and a slow module.
const ROUND_TRIP: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(super) struct LinkCheck {
    /// The voice packets sent since the module's `Ready`.
    sent: u16,
    log: SendLog,
    last_check: Option<Instant>,
    /// When we sent the first check since the last answer.
    awaited_since: Option<Instant>,
}

impl LinkCheck {
    pub(super) fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        self.sent = self.sent.wrapping_add(1);
        self.log.push(now, self.sent, frame);
    }

    pub(super) fn check(&mut self, cx: &mut Context) {
        self.last_check = Some(cx.now);
        self.awaited_since.get_or_insert(cx.now);
        cx.radio(RadioCommand::Check { sent: self.sent });
    }

    pub(super) fn handle_answer(&mut self, cx: &mut Context, sent: u16, received: u16) {
        self.awaited_since = None;
        let lost = sent.wrapping_sub(received).cast_signed().into();
        self.log.handle_report((sent, lost), self.sent, false);
        if let Some(Receipt { through, reception }) = self.log.take_receipt(true) {
            let reception = reception.max(Reception::Uncertain);
            cx.notify(Bearer::Radio, Notice::Receipt(Receipt { through, reception }));
        }
    }

    pub(super) fn evidence(&self) -> MediaPaths {
        MediaPaths {
            floor_awaited: None,
            report_awaited: self.awaited_since,
            reporting: Reporting::Prompt,
            round_trip: ROUND_TRIP,
        }
    }

    pub(super) fn next_check(&self) -> Option<Instant> {
        let since = self.awaited_since.or(self.log.oldest_sent())?;
        Some(self.last_check.map_or(since, |last| last + INTERVAL))
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context) {
        if self.awaited_since.take_if(|since| *since + GIVE_UP <= cx.now).is_some() {
            self.log.forget_frames();
        }
        if cx.is_due(self.next_check()) {
            self.check(cx);
        }
    }
}
