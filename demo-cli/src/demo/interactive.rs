//! `epoc demo --interactive`: the handset, on a simulated network whose dispatcher echoes.

use std::{
    fs,
    net::Ipv4Addr,
    path::Path,
    sync::{Arc, Weak, mpsc::Receiver},
    time::Duration,
};

use epoc::{Bearer, CallKind, Config, Content, Number, Position, Terminal};
use epoc_sim::{Action, Event, Group, Scenario, Server};

use super::Recording;
use crate::{
    capture, console,
    failure::Failure,
    handset::{self, Handset, Language, Switches},
    position::Source,
};

/// The heartbeat is short, so that the terminal soon detects a network that is cut between calls.
const HEARTBEAT: Duration = Duration::from_secs(3);
/// The Olympic Forest Park in Beijing.
const PLACE: (f64, f64) = (40.0164, 116.3861);

pub(super) fn run(recording: &Recording, capture: &capture::Args) -> Result<(), Failure> {
    if !handset::is_possible() {
        return Err(Failure::input("--interactive needs a terminal: run `epoc demo` without it"));
    }
    let recorder = capture.open()?;
    let language = Language::of_locale();
    let server = Server::start(scenario(language), (Ipv4Addr::LOCALHOST, 0).into());
    let server = Arc::new(server.map_err(Failure::other)?);
    let (weak, server_events) = (Arc::downgrade(&server), server.events());
    console::spawn("dispatcher", move || dispatch(&weak, server_events))?;

    let user = server.scenario().users[0].number;
    let mut welcome = vec![language.pick(
        "Talk, and the echo group plays it back. Cut cellular, and the radio takes over.",
        "在回声测试组讲话，会听到自己的回放。切断公网，窄带网随即接替。",
    )];
    // The terminal reads its files as it starts.
    let (terminal, events) = {
        let folder = tempfile::tempdir()?;
        let ca_file = folder.path().join("ca.pem");
        fs::write(&ca_file, server.ca_pem())?;
        let config = Config::parse(&server.terminal_config(user, ca_file)?)?;
        let config = configure_audio(config, recording, folder.path(), language, &mut welcome)?;
        recorder.tap(Terminal::builder(config)).start()?
    };
    let position = Source::Fixed(Position::new(PLACE.0, PLACE.1)).open().ok();
    let switches = Some(switches(&server, user));
    Handset { terminal, events, recorder, position, switches, welcome }.run()
}

/// The first group is the echo group.
fn scenario(language: Language) -> Scenario {
    let mut scenario = Scenario { heartbeat: HEARTBEAT, ..Scenario::default() };
    scenario.users.truncate(1);
    let names = language
        .pick(["Echo test", "Rescue", "Logistics"], ["回声测试组", "抢险救援一组", "后勤保障组"]);
    let group = |(digits, name): (u32, &str)| {
        let number = digits.to_string().parse().expect("digits make a number");
        Group { number, name: name.into(), members: None }
    };
    scenario.groups = (32820900..).zip(names).map(group).collect();
    if language == Language::Chinese {
        (scenario.users[0].name, scenario.dispatcher_name) = ("一号机".into(), "调度台".into());
        scenario.statuses =
            (1..).zip(["正在赶往", "已到现场", "请求支援"].map(String::from)).collect();
    }
    scenario
}

/// Selects the sound devices that exist. For a missing one, it sets a substitute and adds a line to
/// `welcome`.
fn configure_audio(
    config: Config,
    recording: &Recording,
    folder: &Path,
    language: Language,
    welcome: &mut Vec<&'static str>,
) -> Result<Config, Failure> {
    let devices = epoc::audio_devices().unwrap_or_default();
    let microphone = devices.iter().find(|it| it.input.is_some() && !recording.is_user_supplied);
    let loudspeaker = devices.iter().find(|it| it.output.is_some());
    if microphone.is_none() && !recording.is_user_supplied {
        welcome.push(language.pick(
            "No microphone: a synthetic voice speaks for you.",
            "未找到麦克风，由合成语音代替。",
        ));
    }
    if loudspeaker.is_none() {
        welcome
            .push(language.pick("No loudspeaker: watch the meter.", "未找到扬声器，请看电平表。"));
    }
    let input = match microphone {
        Some(device) => device.name.clone(),
        None => {
            let file = folder.join("microphone.wav");
            epoc_audio::io::write_wav(&file, &recording.pcm)?;
            format!("wav:{}", file.display())
        }
    };
    let output = loudspeaker.map_or("none", |device| &device.name);
    Ok(config.set("audio.input", input)?.set("audio.output", output)?)
}

/// Joins every call, and echoes the voice and messages of the echo group.
fn dispatch(server: &Weak<Server>, server_events: Receiver<Event>) {
    for event in server_events {
        let Some(server) = server.upgrade() else { return };
        let Scenario { groups, dispatcher, .. } = server.scenario();
        let echo = groups[0].number;
        let action = match event {
            Event::CallStarted { group, caller, .. } if caller != *dispatcher => {
                Action::Call { group, kind: CallKind::Normal }
            }
            Event::Heard { group, speech, .. } if group == echo => {
                Action::Talk { group, pcm: speech.0, ms: 0 }
            }
            Event::Message { from, to, content, .. } if to == echo && from != *dispatcher => {
                match content {
                    Some(Content::Text(text)) => Action::Text { to, text },
                    Some(Content::Status(code)) => Action::Status { to, code },
                    _ => continue,
                }
            }
            _ => continue,
        };
        if let Err(error) = server.act(action) {
            tracing::warn!(%error, "the dispatcher could not answer");
        }
    }
}

fn switches(server: &Arc<Server>, user: Number) -> Switches {
    let server = Arc::clone(server);
    Box::new(move |bearer, up| {
        let bearer = match bearer {
            Bearer::Radio => epoc_sim::Bearer::Radio,
            _ => epoc_sim::Bearer::Cellular,
        };
        if let Err(error) = server.act(Action::Coverage { user, bearer, up, signal: None }) {
            tracing::warn!(%error, "the simulator did not change the coverage");
        }
    })
}
