//! Repairing the path of the voice that we receive on cellular, when the floor is taken and none comes.

use std::time::{Duration, Instant};

use super::receive::Receiver;
use crate::{cellular::Cellular, context::Context, event::Bearer};

/// After this much silence, keep-alives open the media ports again, in case a NAT has dropped them.
const REOPEN_AFTER: Duration = Duration::from_millis(500);
/// If the burst has had no voice at all by now, a re-INVITE tells the server our address again.
const REFRESH_AFTER: Duration = Duration::from_secs(2);

/// Each step is tried once for each silence.
#[derive(Default)]
pub(super) struct VoiceRepair {
    /// When the present silence began, and the next step.
    silence: Option<(Instant, Option<Repair>)>,
}

#[derive(Clone, Copy)]
enum Repair {
    ReopenPorts,
    RefreshLeg,
}

impl VoiceRepair {
    pub(super) fn update(
        &mut self,
        cx: &mut Context,
        receiver: &Receiver,
        cellular: &mut Cellular,
    ) {
        let Some((since, has_had_voice)) = receiver.silence(Bearer::Cellular) else {
            return self.silence = None;
        };
        self.silence.take_if(|(old, _)| *old != since);
        self.silence.get_or_insert((since, Some(Repair::ReopenPorts)));
        while cx.is_due(self.deadline())
            && let Some((_, next)) = &mut self.silence
        {
            if let Some(Repair::ReopenPorts) = next.take() {
                cellular.reopen_media_ports(cx);
                *next = (!has_had_voice).then_some(Repair::RefreshLeg);
            } else {
                cellular.refresh_leg(cx);
            }
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        let (since, next) = self.silence?;
        since.checked_add(match next? {
            Repair::ReopenPorts => REOPEN_AFTER,
            Repair::RefreshLeg => REFRESH_AFTER,
        })
    }
}
