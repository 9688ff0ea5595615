//! What the services can ask of a bearer. Its results come back as `Notice`s.

use std::time::{Duration, Instant};

use epoc_wire::{Cause, location::Report};

use crate::{
    context::Context,
    evidence::{MediaPaths, Signalling},
    notice::{Answer, Refusal, RequestId},
    session::{CallInfo, Leg},
    stored::Outgoing,
    voice::Frame,
};

/// With no proof of delivery, speech counts as delivered once it is this old and the bearer is still in use.
pub(crate) const ASSUMED_DELIVERY: Duration = Duration::from_millis(400);

/// What each network does for the terminal. A bearer holds at most one [`Leg`].
pub(crate) trait BearerService {
    /// What it has observed of its signalling. The failover module judges that.
    fn signalling(&self) -> Signalling;
    /// Registers, or de-registers and stays off.
    fn set_enabled(&mut self, cx: &mut Context, enabled: bool);
    fn working_group_changed(&mut self, cx: &mut Context);

    fn leg(&self) -> Option<&Leg>;
    fn can_carry(&self, call: &CallInfo) -> bool;
    /// Sets up or joins a call, leaving any other. `Connected` or `Failed` follows.
    fn dial(&mut self, cx: &mut Context, call: CallInfo, requests_floor: bool);
    /// Accepts or refuses the `Offered` call. Accepting it leaves any other.
    fn answer(&mut self, cx: &mut Context, verdict: Result<(), Refusal>);
    /// Ends the call for everyone. `Ended` or `HangupRefused` follows.
    fn hang_up(&mut self, cx: &mut Context);
    /// Drops the leg at once. No notice follows.
    fn leave(&mut self, cx: &mut Context, cause: Cause);

    fn request_floor(&mut self, cx: &mut Context);
    fn release_floor(&mut self, cx: &mut Context);
    /// `Receipt`s follow, if the receiver reports.
    fn send_voice(&mut self, cx: &mut Context, frame: &Frame);
    fn media_paths(&self) -> MediaPaths;
    /// Whether the voice that we sent at `sent` may be presumed delivered, as far as receipts allow.
    fn has_delivered(&self, now: Instant, sent: Instant) -> bool;

    fn can_send(&self, message: &Outgoing) -> bool;
    /// `MessageResult` follows, unless the bearer goes down first.
    fn send_message(&mut self, cx: &mut Context, message: &Outgoing);
    /// Returns false if it cannot send the report.
    fn report_position(&mut self, cx: &mut Context, report: Report) -> bool;

    /// Answers a `Notice::Request`.
    fn reply(&mut self, cx: &mut Context, to: RequestId, reply: Result<Answer, Refusal>);
}
