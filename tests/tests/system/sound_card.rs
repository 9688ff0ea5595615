//! Calls through cpal and ALSA, into a PulseAudio daemon of the test's own.
//!
//! It has two null sinks: what is played into `mouth` reaches the default microphone, and the
//! loudspeaker named `ear` can be recorded.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use epoc::{Event, Floor};
use epoc_audio::io::write_wav;
use epoc_sim::Scenario;

use crate::{
    melody::{assert_heard, melody},
    station::{PATIENCE, Station, serve},
};

const ALSA_CONFIG: &str = "
pcm.default { type pulse device mouth.monitor }
pcm.ear { type pulse device ear hint.description 'A null sink' }
pcm.any_format { type plug slave.pcm default }
pcm.companded { type mulaw slave { pcm any_format format S16_LE } hint.description 'Only mu-law' }
";

#[test]
fn speech_goes_from_a_microphone_to_another_terminals_loudspeaker() {
    in_a_room(|room| {
        let _daemon = start_daemon(room);
        let devices = epoc::audio_devices().unwrap();
        assert!(devices.iter().any(|it| it.name == "default" && it.input.is_some()), "{devices:?}");
        assert!(devices.iter().any(|it| it.name == "ear" && it.output.is_some()), "{devices:?}");

        let server = serve(Scenario::default());
        let talker = Station::register(&server, 0, room, "output = 'none'");
        let listener = Station::register(&server, 1, room, "output = 'ear'");
        assert_melody_carries(room, &talker, &listener);
    });
}

#[test]
fn terminals_outlive_a_sound_card_that_is_absent_and_then_unplugged() {
    in_a_room(|room| {
        assert_eq!(epoc::audio_devices().unwrap(), []);
        let server = serve(Scenario::default());
        let talker = Station::register(&server, 0, room, "output = 'none'");
        let listener = Station::register(&server, 1, room, "output = 'ear'");

        let daemon = start_daemon(room);
        press_until_heard(&talker, &listener);
        drop(daemon);
        expect_error(&talker, "the default microphone");
        expect_error(&listener, "the loudspeaker \"ear\"");
        // The key is still down, and yet the floor is given up.
        talker.expect(|event| matches!(event, Event::Floor(Floor::Idle)));
        talker.terminal.release().unwrap();

        let _daemon = start_daemon(room);
        assert_melody_carries(room, &talker, &listener);
    });
}

#[test]
fn a_card_is_opened_in_its_own_format_and_an_unusable_one_is_named() {
    in_a_room(|room| {
        let _daemon = start_daemon(room);
        let server = serve(Scenario::default());
        let talker = Station::register(&server, 0, room, "output = 'none'");
        let listener = Station::register(&server, 1, room, "input = 'companded'\noutput = 'ear'");
        press_until_heard(&talker, &listener);
        for streams in ["source-outputs", "sink-inputs"] {
            let open = String::from_utf8(pactl(&["list", "short", streams]).unwrap()).unwrap();
            assert!(open.contains("float32le 2ch 48000Hz"), "{open}");
        }
        talker.terminal.release().unwrap();
        listener.expect(|event| matches!(event, Event::Heard(_)));

        listener.terminal.press().unwrap();
        let error = listener.expect(|event| matches!(event, Event::Error { .. }));
        let Event::Error { message, .. } = error else { unreachable!() };
        assert!(message.contains("\"companded\"") && message.contains("it offers"), "{message}");
    });
}

fn assert_melody_carries(room: &Path, talker: &Station, listener: &Station) {
    let (said, heard) = (room.join("said.wav"), room.join("heard.pcm"));
    write_wav(&said, &melody()).unwrap();
    let mut parec = Command::new("parec");
    parec.args([
        "--device=ear.monitor",
        "--raw",
        "--format=s16le",
        "--rate=8000",
        "--channels=1",
        "--latency-msec=20",
    ]);
    let _recorder = Process::spawn(parec.stdout(fs::File::create(&heard).unwrap()));

    press_until_heard(talker, listener);
    let mut paplay = Command::new("paplay");
    assert!(
        paplay.args(["--device=mouth", "--latency-msec=100"]).arg(said).status().unwrap().success()
    );
    talker.terminal.release().unwrap();
    listener.expect(|event| matches!(event, Event::Heard(_)));
    thread::sleep(Duration::from_secs(1));

    let heard = fs::read(heard).unwrap();
    // A busy machine makes a sound card skip, so half of each note will do.
    assert_heard(
        &heard.as_chunks().0.iter().map(|it| i16::from_le_bytes(*it)).collect::<Vec<_>>(),
        160,
    );
}

/// Returns once the listener's loudspeaker is open, and both devices have had time to settle.
fn press_until_heard(talker: &Station, listener: &Station) {
    talker.terminal.press().unwrap();
    listener.expect(|event| matches!(event, Event::Floor(Floor::Taken { .. })));
    wait_until(|| !pactl(&["list", "short", "sink-inputs"]).unwrap().is_empty());
    thread::sleep(Duration::from_millis(500));
}

#[track_caller]
fn expect_error(station: &Station, device: &str) {
    station
        .expect(|event| matches!(event, Event::Error { message, .. } if message.contains(device)));
}

/// Runs the calling test again in a process whose ALSA and PulseAudio know only a private folder.
fn in_a_room(test: fn(&Path)) {
    const ROOM: &str = "EPOC_TEST_ROOM";
    if let Some(room) = env::var_os(ROOM) {
        return test(&PathBuf::from(room));
    }
    let folder = tempfile::tempdir().unwrap();
    let room = folder.path();
    fs::write(room.join("alsa.conf"), ALSA_CONFIG).unwrap();
    let output = Command::new(env::current_exe().unwrap())
        .args(["--exact", thread::current().name().unwrap()])
        .envs([ROOM, "HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"].map(|name| (name, room)))
        .env("ALSA_CONFIG_PATH", room.join("alsa.conf"))
        .env("PULSE_SERVER", format!("unix:{}/socket", room.display()))
        .env("DBUS_SESSION_BUS_ADDRESS", "disabled:")
        .env("DBUS_SYSTEM_BUS_ADDRESS", "disabled:")
        .output()
        .unwrap();
    let (out, log) =
        (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success() && out.contains(" 1 passed"), "{out}{log}");
    assert!(!log.contains("ALSA lib"), "{log}");
}

fn start_daemon(room: &Path) -> Process {
    let mut daemon = Command::new("pulseaudio");
    daemon.args([
        "-n",
        "--daemonize=no",
        "--exit-idle-time=-1",
        "--use-pid-file=no",
        "--disable-shm",
    ]);
    daemon.args(["--realtime=no", "--high-priority=no"]);
    // Without `norewinds`, an idle null sink renders two seconds ahead.
    daemon.args(
        ["mouth", "ear"]
            .map(|name| format!("--load=module-null-sink sink_name={name} norewinds=1")),
    );
    daemon.arg(format!(
        "--load=module-native-protocol-unix auth-anonymous=1 socket={}/socket",
        room.display()
    ));
    let daemon = Process::spawn(&mut daemon);
    wait_until(|| pactl(&["info"]).is_some());
    daemon
}

fn pactl(arguments: &[&str]) -> Option<Vec<u8>> {
    let output = Command::new("pactl").args(arguments).output().expect("this test needs pactl");
    output.status.success().then_some(output.stdout)
}

#[track_caller]
fn wait_until(done: impl Fn() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !done() {
        assert!(Instant::now() < deadline, "PulseAudio never got there");
        thread::sleep(Duration::from_millis(50));
    }
}

/// Killed on drop.
struct Process(Child);

impl Process {
    fn spawn(command: &mut Command) -> Self {
        let child = command.stdin(Stdio::null()).spawn();
        Self(
            child.unwrap_or_else(|error| {
                panic!("this test needs {:?}: {error}", command.get_program())
            }),
        )
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
