//! Commands. Each returns at once: an error says that nothing was done, and events report the results.

use epoc::{Cell, CommandError, Terminal};

use crate::{
    arena::Snapshot,
    argument::{hand_out, narrow, required, sized},
    coded::Coded,
    constants::{EPOC_ABSENT, epoc_bearer_mode, epoc_call_kind, epoc_network},
    directory::epoc_directory,
    error::{Error, epoc_result},
    last_error::guard,
    position::{epoc_position, milliseconds},
    records::epoc_status,
    terminal::epoc_terminal,
    text::Text,
};

/// The talk key has been pressed: the microphone opens, and the floor is asked for.
/// With no call, it calls the working group. What is said before the grant is sent after it.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_terminal_press(terminal: Option<&epoc_terminal>) -> epoc_result {
    with(terminal, |it| Ok(it.press()?))
}

/// The talk key has been released. The floor is released after the last word has been sent.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_terminal_release(terminal: Option<&epoc_terminal>) -> epoc_result {
    with(terminal, |it| Ok(it.release()?))
}

/// Sets up or joins a call without asking for the floor, leaving any other.
/// `group` may be NULL, for the working group. An emergency call sends our position too.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_terminal_call(
    terminal: Option<&epoc_terminal>,
    group: Text,
    kind: epoc_call_kind,
) -> epoc_result {
    with(terminal, |it| {
        Ok(it.call(group.optional_number("group")?, Coded::from_code(kind, "kind")?)?)
    })
}

/// Sends our last burst again, to the same group. Offer this after a `spoken` event that says incomplete.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_terminal_send_again(terminal: Option<&epoc_terminal>) -> epoc_result {
    with(terminal, |it| Ok(it.send_again()?))
}

/// Ends the call for everyone, if the network allows it.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_terminal_hang_up(terminal: Option<&epoc_terminal>) -> epoc_result {
    with(terminal, |it| Ok(it.hang_up()?))
}

/// Leaves the call, which continues without us.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_terminal_leave(terminal: Option<&epoc_terminal>) -> epoc_result {
    with(terminal, |it| Ok(it.leave()?))
}

/// Changes the working group. A call in progress continues.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_terminal_select_group(
    terminal: Option<&epoc_terminal>,
    group: Text,
) -> epoc_result {
    with(terminal, |it| Ok(it.select_group(group.number("group")?)?))
}

/// Sends up to 350 characters to a person or a group, now or once there is a network.
/// `id`, which may be NULL, gets what the message's events carry. They may come before this returns.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_terminal_send_text(
    terminal: Option<&epoc_terminal>,
    to: Text,
    text: Text,
    id: Option<&mut u64>,
) -> epoc_result {
    with(terminal, |it| {
        *id.unwrap_or(&mut 0) = it.send_text(to.number("to")?, text.text("text")?)?;
        Ok(())
    })
}

/// Sends a status code, from 0 to 65535, in the same way.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_terminal_send_status(
    terminal: Option<&epoc_terminal>,
    to: Text,
    code: i32,
    id: Option<&mut u64>,
) -> epoc_result {
    with(terminal, |it| {
        *id.unwrap_or(&mut 0) = it.send_status(to.number("to")?, narrow(code, "code")?)?;
        Ok(())
    })
}

/// Gives the terminal a fix. The network decides when it is reported.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn epoc_terminal_set_position(
    terminal: Option<&epoc_terminal>,
    position: *const epoc_position,
) -> epoc_result {
    with(terminal, |it| {
        // SAFETY: by the header's rules.
        let (position, taken) = unsafe { sized(position, "position") }?.read()?;
        Ok(it.set_position_at(position, taken)?)
    })
}

/// Names the serving cell, for B-TrunC reports. `plmn` is 5 or 6 digits, such as "46000", or NULL if
/// there is no cell. `eci` is the cell's 28-bit identity.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_terminal_set_cell(
    terminal: Option<&epoc_terminal>,
    plmn: Text,
    eci: u32,
) -> epoc_result {
    with(terminal, |it| {
        let cell = plmn.optional_text("plmn")?.map(|plmn| Cell::new(plmn, eci));
        Ok(it.set_cell(cell.transpose().map_err(CommandError::from)?)?)
    })
}

/// The host's network has changed: the terminal registers again, or switches to the radio, at once.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_terminal_set_network(
    terminal: Option<&epoc_terminal>,
    network: epoc_network,
) -> epoc_result {
    with(terminal, |it| Ok(it.set_network(Coded::from_code(network, "network")?)?))
}

#[unsafe(no_mangle)]
pub extern "C" fn epoc_terminal_set_bearer_mode(
    terminal: Option<&epoc_terminal>,
    mode: epoc_bearer_mode,
) -> epoc_result {
    with(terminal, |it| Ok(it.set_bearer_mode(Coded::from_code(mode, "mode")?)?))
}

/// Registers again now. It is needed only after a permanent rejection, or de-registration by the network.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_terminal_register(terminal: Option<&epoc_terminal>) -> epoc_result {
    with(terminal, |it| Ok(it.register()?))
}

/// Sets the loudspeaker's gain, from 0 to 4. At 1 the voice is played as it came.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_terminal_set_volume(
    terminal: Option<&epoc_terminal>,
    volume: f32,
) -> epoc_result {
    with(terminal, |it| Ok(it.set_volume(volume)?))
}

/// Replays a received burst: 0 is the latest. If it is no longer stored, an error event says so.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_terminal_replay(
    terminal: Option<&epoc_terminal>,
    back: usize,
) -> epoc_result {
    with(terminal, |it| Ok(it.replay(back)?))
}

/// With `audio.host_activates`, says whether the microphone and the loudspeaker may be open.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_terminal_set_audio_active(
    terminal: Option<&epoc_terminal>,
    active: bool,
) -> epoc_result {
    with(terminal, |it| Ok(it.set_audio_active(active)?))
}

/// Runs the timers that expired while the system slept. `sleep_ms`, which may be NULL, gets how long it may sleep
/// now, or EPOC_ABSENT for no limit. A host that suspends sets an alarm, and then calls this again.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_terminal_wake(
    terminal: Option<&epoc_terminal>,
    sleep_ms: Option<&mut i64>,
) -> epoc_result {
    with(terminal, |it| {
        let limit = it.wake().and_then(|time| milliseconds(time).try_into().ok());
        *sleep_ms.unwrap_or(&mut 0) = limit.unwrap_or(EPOC_ABSENT.into());
        Ok(())
    })
}

/// Gives a copy, for epoc_status_free. It may outlive the terminal.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_terminal_status(
    terminal: Option<&epoc_terminal>,
    status: Option<&mut *mut epoc_status>,
) -> epoc_result {
    guard(|| {
        hand_out(status, "status", || {
            let status = required(terminal, "terminal")?.terminal.status();
            Ok(Snapshot::hand_over(|arena| epoc_status::new(&status, arena)))
        })
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn epoc_status_free(status: *mut epoc_status) {
    // SAFETY: only `epoc_terminal_status` makes one.
    unsafe { Snapshot::free(status) }
}

/// Gives a copy, for epoc_directory_free. It may outlive the terminal.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_terminal_directory(
    terminal: Option<&epoc_terminal>,
    directory: Option<&mut *mut epoc_directory>,
) -> epoc_result {
    guard(|| {
        hand_out(directory, "directory", || {
            let directory = required(terminal, "terminal")?.terminal.directory();
            Ok(Snapshot::hand_over(|arena| epoc_directory::new(&directory, arena)))
        })
    })
}

/// Recent peaks, from 0 to 1 of full scale, for level meters. Either may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_terminal_levels(
    terminal: Option<&epoc_terminal>,
    microphone: Option<&mut f32>,
    speaker: Option<&mut f32>,
) -> epoc_result {
    with(terminal, |it| {
        let levels = it.levels();
        *microphone.unwrap_or(&mut 0.0) = levels.microphone;
        *speaker.unwrap_or(&mut 0.0) = levels.speaker;
        Ok(())
    })
}

fn with(
    terminal: Option<&epoc_terminal>,
    command: impl FnOnce(&Terminal) -> Result<(), Error>,
) -> epoc_result {
    guard(|| command(&required(terminal, "terminal")?.terminal))
}
