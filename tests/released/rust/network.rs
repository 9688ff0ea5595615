//! Terminals on the simulator's network.

use std::{sync::mpsc, time::SystemTime};

use epoc::{
    AudioRequest, Auth, Bearer, BearerMode, BurstStatistics, CallKind, CallStatus, Cause, Cell,
    CommandError, Content, ControlState, Datagram, Direction, Directory, Event, Floor, Levels,
    MemoryStorage, Network, Position, RegistrationFailure, Status, SwitchReason, Talker, Terminal,
    WaitError,
    crypto::{Key, SoftwareModule},
};

use crate::{parts::Card, support::*};

pub fn group_call() -> Outcome {
    let (tap, datagrams) = mpsc::sync_channel::<Datagram>(1000);
    let config = cellular_config(ALPHA)?
        .set("account.functional_alias", "sip:chief@example.com")?
        .set("location.share_when_talking", true)?;
    let alpha = Handset::start(Terminal::builder(config).tap(tap))?;
    let module = SoftwareModule::new(number(BRAVO))
        .with_authentication_key(Key::from_hex(&format!("{BRAVO:0>32}"))?)
        .with_traffic_key(number(EVERYONE), 1, "5a".repeat(16).parse()?);
    let builder = Terminal::builder(cellular_config(BRAVO)?);
    let bravo = Handset::start(builder.crypto_module(module).storage(MemoryStorage::new()))?;

    for (handset, user) in [(&alpha, "Alpha"), (&bravo, "Bravo")] {
        let registered = take!(handset.events, Event::Registered { bearer, auth, name, .. } => (bearer, auth, name));
        assert_eq!(registered, (Bearer::Cellular, Auth::Mutual, Some(user.into())));
        take!(handset.events, Event::Bearer { bearer: Some(Bearer::Cellular), .. });
        take!(handset.events, Event::Groups { groups, .. } if groups.len() == 2);
        take!(handset.events, Event::DirectoryUpdated { .. });
    }
    let request = datagrams.iter().find(|it| it.bytes.starts_with(b"REGISTER")).ok_or("no tap")?;
    assert!(request.sent && !request.rtp && request.missed == 0 && request.from != request.to);
    assert!(request.time > SystemTime::UNIX_EPOCH);

    idle_terminal(&alpha.terminal);
    speech(&alpha, &bravo)?;
    messages(&alpha, &bravo)?;
    registration_and_failover(&alpha)?;

    bravo.terminal.close();
    assert_eq!(bravo.terminal.press(), Err(CommandError::Closed));
    Ok(())
}

fn idle_terminal(terminal: &Terminal) {
    let status: Status = terminal.status();
    assert_eq!((status.number, status.name.as_deref()), (number(ALPHA), Some("Alpha")));
    assert_eq!((status.bearer, status.mode), (Some(Bearer::Cellular), BearerMode::CellularOnly));
    assert_eq!((status.cellular, status.radio), (Some(Auth::Mutual), None));
    assert_eq!((status.control, status.group), (ControlState::Active, Some(number(TEAM))));
    assert!(status.call.is_none() && !status.microphone_open);
    assert_eq!(status.outbox, 0);
    let _: u64 = status.dropped_datagrams;

    let directory: Directory = terminal.directory();
    assert!(directory.groups().iter().any(|it| it.number == number(TEAM) && it.name == "Team"));
    assert!(directory.contacts().iter().any(|it| it.number == number(BRAVO)));
    assert_eq!(directory.name_of(number(BRAVO)), Some("Bravo"));
    assert!(directory.statuses().contains(&(1, "On the way".into())));
    assert!(terminal.wake().is_some());

    assert_eq!(terminal.hang_up(), Err(CommandError::NoCall));
    assert_eq!(terminal.call(None, CallKind::Ambient), Err(CommandError::Ambient));
    assert_eq!(terminal.set_volume(-1.0), Err(CommandError::Volume));
    assert_eq!(terminal.send_text(number(BRAVO), ""), Err(CommandError::EmptyText));
    assert!(matches!(
        terminal.send_text(number(BRAVO), &"x".repeat(1 << 20)),
        Err(CommandError::TextTooLong { length, limit, .. }) if length > limit
    ));
    let impossible = Position::new(91.0, 0.0);
    assert!(matches!(terminal.set_position(impossible), Err(CommandError::Position(_))));
}

fn speech(alpha: &Handset, bravo: &Handset) -> Outcome {
    alpha.terminal.set_cell(Some(Cell::new("46000", 1)?))?;
    alpha.terminal.set_position(Position::new(39.5, 116.25))?;
    alpha.terminal.set_audio_active(true)?;
    alpha.terminal.call(None, CallKind::Normal)?;
    take!(alpha.events, Event::CallStarted { direction: Direction::Outgoing, .. });
    let started = take!(
        bravo.events,
        Event::CallStarted { group, kind, direction, encrypted: false, caller, name: _, .. }
            => (group, kind, direction, caller)
    );
    assert_eq!(started, (number(TEAM), CallKind::Normal, Direction::Incoming, Some(number(ALPHA))));

    alpha.terminal.press()?;
    take!(alpha.events, Event::Floor(Floor::Granted { seconds, .. }) if seconds > 0);
    let taken =
        take!(bravo.events, Event::Floor(Floor::Taken { number, name, .. }) => (number, name));
    assert_eq!(taken, (Some(number(ALPHA)), Some("Alpha".into())));
    let talker: Talker = take!(
        bravo.events,
        Event::Talkers { talkers, .. } if !talkers.is_empty() => talkers[0].clone()
    );
    assert_eq!((talker.number, talker.name), taken);
    assert_eq!(talker.alias.as_deref(), Some("sip:chief@example.com"));
    assert!(talker.position.is_some_and(|it| (it.lon - 116.25).abs() < 0.01));
    let call: CallStatus = bravo.terminal.status().call.ok_or("no call")?;
    assert_eq!((call.group, call.kind, call.direction), (started.0, started.1, started.2));
    assert!(call.started && !call.encrypted && call.talkers.len() == 1);
    assert!(matches!(call.floor, Floor::Taken { .. }));
    eventually(|| bravo.loud_frames() >= 10);
    eventually(|| alpha.terminal.levels().microphone > 0.1);
    eventually(|| matches!(bravo.terminal.levels(), Levels { speaker, .. } if speaker > 0.1));
    alpha.terminal.release()?;

    let heard: BurstStatistics = take!(bravo.events, Event::Heard(statistics) => statistics);
    assert!(heard.number == Some(number(ALPHA)) && heard.packets > 0 && heard.duration_ms > 0);
    // These depend on the machine's load.
    let _: [u32; _] = [heard.lost, heard.late, heard.concealed_ms, heard.jitter_ms, heard.delay_ms];
    take!(bravo.events, Event::Floor(Floor::Idle));
    take!(alpha.requests, AudioRequest::StartCapture);
    take!(bravo.requests, AudioRequest::StartPlayback);

    let before = bravo.loud_frames();
    bravo.terminal.set_volume(2.0)?;
    bravo.terminal.replay(0)?;
    eventually(|| bravo.loud_frames() >= before + 5);
    bravo.terminal.replay(1000)?;
    take!(bravo.events, Event::Error { part: _, message, .. } if !message.is_empty());

    alpha.terminal.hang_up()?;
    take!(alpha.events, Event::CallEnded { .. });
    take!(bravo.events, Event::CallEnded { group, .. } if group == number(TEAM));
    take!(alpha.requests, AudioRequest::StopCapture);
    take!(bravo.requests, AudioRequest::StopPlayback);
    Ok(())
}

fn messages(alpha: &Handset, bravo: &Handset) -> Outcome {
    let sent = alpha.terminal.send_text(number(BRAVO), "三号门 🚒")?;
    take!(alpha.events, Event::MessageQueued { id, to, .. } if id == sent && to == number(BRAVO));
    take!(alpha.events, Event::MessageSent { id, to, .. } if id == sent && to == number(BRAVO));
    let text = take!(
        bravo.events,
        Event::Message { from, group: None, content, encrypted: false, .. } => (from, content)
    );
    assert_eq!(text, (number(ALPHA), Content::Text("三号门 🚒".into())));

    bravo.terminal.send_status(number(TEAM), 1)?;
    let status = take!(
        alpha.events,
        Event::Message { group, content: Content::Status(1), meaning, .. } => (group, meaning)
    );
    assert_eq!(status, (Some(number(TEAM)), Some("On the way".into())));

    let lost = alpha.terminal.send_text(number("32820299"), "anyone?")?;
    let failed =
        take!(alpha.events, Event::MessageFailed { id, to, status, .. } => (id, to, status));
    assert_eq!(failed, (lost, number("32820299"), Some(404)));
    Ok(())
}

fn registration_and_failover(alpha: &Handset) -> Outcome {
    dispatch("{'cmd':'kick_off','user':'32820200','cause':25}")?;
    let cause =
        take!(alpha.events, Event::Unregistered { bearer: Bearer::Cellular, cause, .. } => cause);
    assert_eq!(cause, Some(Cause::from(25)));
    alpha.terminal.register()?;
    take!(alpha.events, Event::Registered { bearer: Bearer::Cellular, .. });

    alpha.terminal.set_bearer_mode(BearerMode::PreferCellular)?;
    take!(alpha.events, Event::Registered { bearer: Bearer::Radio, .. });
    alpha.terminal.set_network(Network::None)?;
    eventually(|| alpha.terminal.status().bearer == Some(Bearer::Radio));
    alpha.terminal.set_network(Network::Wifi)?;
    alpha.terminal.set_bearer_mode(BearerMode::CellularOnly)?;
    eventually(|| alpha.terminal.status().bearer == Some(Bearer::Cellular));
    Ok(())
}

pub fn encrypted_call() -> Outcome {
    let start = |user, card: &Card| -> Outcome<Handset> {
        let config = cellular_config(user)?
            .set("security.encrypt", true)?
            .set("server.floor_protocol", "tbcp")?;
        let handset = Handset::start(Terminal::builder(config).crypto_module(card.clone()))?;
        take!(handset.events, Event::Registered { auth: Auth::Digest, .. });
        take!(handset.events, Event::Bearer { reason: SwitchReason::Available, .. });
        Ok(handset)
    };
    let card = Card(Inbox::new());
    let (charlie, delta) = (start(CHARLIE, &card)?, start(DELTA, &card)?);

    charlie.terminal.press()?;
    take!(delta.events, Event::CallStarted { encrypted: true, .. });
    eventually(|| delta.loud_frames() >= 10);
    take!(card.0, "open");
    charlie.terminal.release()?;
    charlie.terminal.send_text(number(DELTA), "sealed")?;
    let content = take!(delta.events, Event::Message { content, encrypted: true, .. } => content);
    assert_eq!(content, Content::Text("sealed".into()));

    delta.terminal.leave()?;
    take!(delta.events, Event::CallEnded { .. });
    dispatch("{'cmd':'release','group':'32820901'}")?;
    take!(charlie.events, Event::CallEnded { .. });
    Ok(())
}

pub fn wrong_password() -> Outcome {
    let config = cellular_config(DELTA)?
        .set("account.password", "wrong")?
        .set("audio.input", "none")?
        .set("audio.output", "none")?;
    let (terminal, events) = Terminal::start(config)?;
    loop {
        if let Event::RegistrationFailed { bearer, reason, detail, .. } =
            events.next_timeout(TIMEOUT)?
        {
            assert_eq!((bearer, reason), (Bearer::Cellular, RegistrationFailure::Credentials));
            assert!(!detail.is_empty());
            break;
        }
    }
    assert_eq!(terminal.press(), Err(CommandError::NoService));
    terminal.close();
    loop {
        match events.next_timeout(TIMEOUT) {
            Ok(_) => {}
            Err(WaitError::Closed) => return Ok(()),
            Err(WaitError::Timeout) => return Err("the events did not end".into()),
        }
    }
}
