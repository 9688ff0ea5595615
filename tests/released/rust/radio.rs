//! The app's own radio driver, which also plays the network's part.

use std::{
    sync::{Arc, Mutex},
    time::SystemTime,
};

use epoc::{
    Auth, Bearer, CallKind, Cause, CommandError, Config, Content, ControlState, Direction, Entry,
    Event, Floor, Position, StartError, StorageError, SwitchReason, Terminal,
    crypto::ControlOrder,
    radio::{
        GroupChange, PositionReport, Radio, RadioCapabilities, RadioCommand, RadioError,
        RadioEvent, RadioEvents, RadioFeature,
    },
};

use crate::{
    parts::{Card, MapStorage, TopByte, vector},
    support::*,
};

const UNKNOWN_GROUP: &str = "32820999";

#[derive(Clone)]
struct Driver {
    events: Arc<Mutex<Option<RadioEvents>>>,
    commands: Inbox<RadioCommand>,
}

impl Driver {
    fn send(&self, event: RadioEvent) {
        self.events.lock().expect("no panic").as_ref().expect("it has started").send(event);
    }

    fn order(&self, order: ControlOrder) {
        self.send(RadioEvent::Control { order, token: vector(1).token(order).into() });
    }
}

impl Radio for Driver {
    fn start(&mut self, events: RadioEvents) -> Result<(), RadioError> {
        *self.events.lock().map_err(|_| RadioError::new("a thread has panicked"))? = Some(events);
        let mut capabilities = RadioCapabilities::default();
        capabilities.vocoder = Some("TOP8".into());
        capabilities.carries_encrypted_voice = true;
        capabilities.max_text = Some(100);
        capabilities.lacks = vec![RadioFeature::BroadcastCall];
        self.send(RadioEvent::Ready(capabilities));
        self.send(RadioEvent::Signal(Some(-85)));
        Ok(())
    }

    fn command(&mut self, command: RadioCommand) -> Result<(), RadioError> {
        self.commands.add(command.clone());
        match command {
            RadioCommand::Register { .. } => {
                self.send(RadioEvent::Challenge(vector(1).challenge().clone()));
            }
            RadioCommand::Proof(Some(code)) if vector(1).accepts(&code) => {
                let confirmation = Some(vector(1).confirmation().into());
                self.send(RadioEvent::Registered { confirmation });
            }
            RadioCommand::Call { group, .. } if group == number(UNKNOWN_GROUP) => {
                self.send(RadioEvent::CallFailed(Some(Cause::NoSuchGroup)));
            }
            RadioCommand::Call { group: _, kind: _, encrypted: _, talk } => {
                self.send(RadioEvent::CallConnected);
                if talk {
                    self.send(RadioEvent::FloorGranted);
                }
            }
            RadioCommand::RequestFloor => self.send(RadioEvent::FloorDenied),
            RadioCommand::ReleaseFloor => self.send(RadioEvent::FloorIdle),
            RadioCommand::Hangup => self.send(RadioEvent::CallEnded(Some(Cause::NormalRelease))),
            RadioCommand::Message { id, to, to_group, content } => {
                self.send(RadioEvent::MessageResult { id, delivered: true });
                let group = to_group.then_some(to);
                self.send(RadioEvent::Message { from: number(DISPATCHER), group, content });
            }
            _ => {}
        }
        Ok(())
    }
}

fn config(user: &str) -> Outcome<Config> {
    let config = Config::new(user, "")?.set("radio.mode", "radio_only")?;
    with_host_audio(config.set("account.group", number(TEAM))?)
}

fn start(storage: &MapStorage, card: &Card) -> Outcome<(Handset, Driver)> {
    let radio = Driver { events: Arc::default(), commands: Inbox::new() };
    let builder = Terminal::builder(config(ALPHA)?)
        .radio(radio.clone())
        .vocoder(TopByte)
        .crypto_module(card.clone())
        .storage(storage.clone());
    let handset = Handset::start(builder)?;
    take!(handset.events, Event::Registered { bearer: Bearer::Radio, auth: Auth::Mutual, .. });
    Ok((handset, radio))
}

pub fn own_radio() -> Outcome {
    let (storage, card) = (MapStorage::default(), Card(Inbox::new()));
    let (handset, radio) = start(&storage, &card)?;
    let lacks = take!(
        handset.events,
        Event::RadioReady { lacks, carries_encrypted_voice: true, .. } => lacks
    );
    assert!(lacks.contains(&RadioFeature::BroadcastCall));
    take!(handset.events, Event::Bearer { bearer: Some(Bearer::Radio), .. });
    let registered =
        take!(radio.commands, RadioCommand::Register { number, group } => (number, group));
    assert_eq!(registered, (number(ALPHA), Some(number(TEAM))));
    assert_eq!(handset.terminal.status().radio_signal, Some(-85));
    assert_eq!(handset.terminal.call(None, CallKind::Broadcast), Err(CommandError::RadioLacks));

    calls(&handset, &radio)?;
    services(&handset, &radio)?;

    radio.order(ControlOrder::Stun);
    take!(radio.commands, RadioCommand::ControlResult { accepted: true });
    take!(handset.events, Event::Control { state: ControlState::Stunned, .. });
    drop(handset);
    take!(radio.commands, RadioCommand::Deregister);

    let (handset, radio) = start(&storage, &card)?;
    take!(card.0, "restore");
    assert_eq!(handset.terminal.press(), Err(CommandError::Stunned));
    radio.order(ControlOrder::Revive);
    take!(handset.events, Event::Control { state: ControlState::Active, .. });
    radio.order(ControlOrder::Kill);
    take!(handset.events, Event::Control { state: ControlState::Killed, .. });
    take!(card.0, "erase");
    assert_eq!(handset.terminal.press(), Err(CommandError::Killed));
    drop(handset);

    let stranger = Terminal::builder(config(BRAVO)?).radio(radio).storage(storage).start();
    assert!(matches!(
        stranger,
        Err(StartError::Storage(StorageError::OtherAccount { expected, found, .. }))
            if expected != found
    ));
    Ok(())
}

fn calls(Handset { terminal, events, .. }: &Handset, radio: &Driver) -> Outcome {
    terminal.press()?;
    take!(events, Event::Floor(Floor::Granted { .. }));
    let packet = take!(radio.commands, RadioCommand::Voice(packet) => packet);
    assert_eq!(packet.len(), 160);
    terminal.release()?;
    take!(radio.commands, RadioCommand::ReleaseFloor);
    eventually(|| terminal.status().call.is_some_and(|call| call.floor == Floor::Idle));

    terminal.press()?;
    take!(events, Event::Floor(Floor::Denied { reason: _, .. }));
    terminal.release()?;
    terminal.hang_up()?;
    take!(events, Event::CallEnded { cause: Some(Cause::NormalRelease), .. });

    terminal.call(Some(number(UNKNOWN_GROUP)), CallKind::Preemptive)?;
    let failed = take!(events, Event::CallFailed { group, status: _, cause, .. } => (group, cause));
    assert_eq!(failed, (number(UNKNOWN_GROUP), Some(Cause::NoSuchGroup)));

    terminal.press()?;
    take!(events, Event::Floor(Floor::Granted { .. }));
    radio.send(RadioEvent::FloorRevoked);
    take!(events, Event::Floor(Floor::Revoked { reason: _, .. }));
    terminal.release()?;
    terminal.leave()?;
    take!(radio.commands, RadioCommand::Leave(group) if group == number(TEAM));
    take!(events, Event::CallEnded { .. });
    Ok(())
}

fn services(handset: &Handset, radio: &Driver) -> Outcome {
    let Handset { terminal, events, .. } = handset;
    let (group, caller) = (number(TEAM), Some(number(BRAVO)));
    radio.send(RadioEvent::IncomingCall {
        group,
        kind: CallKind::Normal,
        encrypted: false,
        caller,
    });
    take!(events, Event::CallStarted { direction: Direction::Incoming, .. });
    radio.send(RadioEvent::FloorTaken(caller));
    for sequence in 0..20 {
        radio
            .send(RadioEvent::Voice { sequence, data: [[0x20; 8], [0xE0; 8]].concat().repeat(10) });
    }
    eventually(|| handset.loud_frames() > 0);
    radio.send(RadioEvent::FloorIdle);
    take!(events, Event::Heard(statistics) if statistics.number == caller);
    radio.send(RadioEvent::CallEnded(None));
    take!(events, Event::CallEnded { .. });

    terminal.send_text(group, "收到")?;
    take!(events, Event::MessageSent { .. });
    let echo = take!(events, Event::Message { from, group, content, .. } => (from, group, content));
    assert_eq!(echo, (number(DISPATCHER), Some(group), Content::Text("收到".into())));

    let mut fix = Position::new(39.5, 116.25);
    (fix.altitude, fix.speed, fix.heading, fix.accuracy) = (Some(50.0), Some(3.0), None, Some(5.0));
    terminal.set_position_at(fix, SystemTime::now())?;
    radio.send(RadioEvent::PositionRequest);
    let report: PositionReport = take!(radio.commands, RadioCommand::Position(report) if report.position.is_some() => report);
    assert!(report.position.is_some_and(|it| it.lat == 39.5 && it.speed == Some(3.0)));
    assert_eq!(report, PositionReport::new(report.position, report.valid, report.time));

    let added = number("32820905");
    let changes = vec![
        GroupChange::Add(Entry::new(added, "new")),
        GroupChange::Add(Entry::new(number("32820906"), "brief")),
        GroupChange::Rename(Entry::new(added, "医疗")),
        GroupChange::Remove(number("32820906")),
    ];
    assert_eq!(changes[0].number(), added);
    radio.send(RadioEvent::Regroup { replace: false, changes });
    take!(events, Event::Groups { groups, .. } if groups.contains(&Entry::new(added, "医疗")));
    terminal.select_group(added)?;
    take!(events, Event::WorkingGroup { group, .. } if group == Some(added));
    take!(radio.commands, RadioCommand::SelectGroup(group) if group == added);

    radio.send(RadioEvent::Signal(None));
    take!(events, Event::Bearer { bearer: None, reason: SwitchReason::NoCoverage, .. });
    radio.send(RadioEvent::Signal(Some(-85)));
    radio.send(RadioEvent::Challenge(vector(2).challenge().clone()));
    take!(events, Event::Bearer { bearer: Some(Bearer::Radio), .. });
    Ok(())
}
