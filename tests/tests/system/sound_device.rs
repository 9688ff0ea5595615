//! Calls through cpal and ALSA, into a PulseAudio daemon of the test's own.
//!
//! It has two null sinks: what is played into `microphone` reaches the default microphone, and the
//! loudspeaker named `speaker` can be recorded.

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
    station::{Station, TIMEOUT, serve},
};

const ALSA_CONFIG: &str = "
pcm.default { type pulse device microphone.monitor }
pcm.speaker { type pulse device speaker hint.description 'A null sink' }
pcm.any_format { type plug slave.pcm default }
pcm.companded { type mulaw slave { pcm any_format format S16_LE } hint.description 'Only mu-law' }
";

#[test]
fn speech_goes_from_a_microphone_to_another_terminals_loudspeaker() {
    with_private_audio(|folder| {
        let _daemon = start_daemon(folder);
        let devices = epoc::audio_devices().unwrap();
        assert!(devices.iter().any(|it| it.name == "default" && it.input.is_some()), "{devices:?}");
        assert!(
            devices.iter().any(|it| it.name == "speaker" && it.output.is_some()),
            "{devices:?}"
        );

        let server = serve(Scenario::default());
        let talker = Station::register(&server, 0, folder, "output = 'none'");
        let listener = Station::register(&server, 1, folder, "output = 'speaker'");
        assert_melody_is_heard(folder, &talker, &listener);
    });
}

#[test]
fn terminals_survive_a_sound_device_that_is_absent_and_then_unplugged() {
    with_private_audio(|folder| {
        assert_eq!(epoc::audio_devices().unwrap(), []);
        let server = serve(Scenario::default());
        let talker = Station::register(&server, 0, folder, "output = 'none'");
        let listener = Station::register(&server, 1, folder, "output = 'speaker'");

        let daemon = start_daemon(folder);
        press_until_heard(&talker, &listener);
        drop(daemon);
        expect_error(&talker, "the default microphone");
        expect_error(&listener, "the loudspeaker \"speaker\"");
        // The key is still down, and yet the floor is given up.
        talker.expect(|event| matches!(event, Event::Floor(Floor::Idle)));
        talker.terminal.release().unwrap();

        let _daemon = start_daemon(folder);
        assert_melody_is_heard(folder, &talker, &listener);
    });
}

#[test]
fn a_sound_device_is_opened_in_its_own_format_and_an_unusable_one_is_named() {
    with_private_audio(|folder| {
        let _daemon = start_daemon(folder);
        let server = serve(Scenario::default());
        let talker = Station::register(&server, 0, folder, "output = 'none'");
        let listener =
            Station::register(&server, 1, folder, "input = 'companded'\noutput = 'speaker'");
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

fn assert_melody_is_heard(folder: &Path, talker: &Station, listener: &Station) {
    let (said, heard) = (folder.join("said.wav"), folder.join("heard.pcm"));
    write_wav(&said, &melody()).unwrap();
    let mut parec = Command::new("parec");
    parec.args([
        "--device=speaker.monitor",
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
        paplay
            .args(["--device=microphone", "--latency-msec=100"])
            .arg(said)
            .status()
            .unwrap()
            .success()
    );
    talker.terminal.release().unwrap();
    listener.expect(|event| matches!(event, Event::Heard(_)));
    thread::sleep(Duration::from_secs(1));

    let heard = fs::read(heard).unwrap();
    // A busy machine makes a sound device drop audio, so half of each note is enough.
    assert_heard(
        &heard.as_chunks().0.iter().map(|it| i16::from_le_bytes(*it)).collect::<Vec<_>>(),
        160,
    );
}

/// Returns once the listener's loudspeaker is open, and both devices have had time to start.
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
fn with_private_audio(test: fn(&Path)) {
    const FOLDER: &str = "EPOC_TEST_AUDIO_FOLDER";
    if let Some(folder) = env::var_os(FOLDER) {
        return test(&PathBuf::from(folder));
    }
    let temporary = tempfile::tempdir().unwrap();
    let folder = temporary.path();
    fs::write(folder.join("alsa.conf"), ALSA_CONFIG).unwrap();
    let output = Command::new(env::current_exe().unwrap())
        .args(["--exact", thread::current().name().unwrap()])
        .envs([FOLDER, "HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"].map(|name| (name, folder)))
        .env("ALSA_CONFIG_PATH", folder.join("alsa.conf"))
        .env("PULSE_SERVER", format!("unix:{}/socket", folder.display()))
        .env("DBUS_SESSION_BUS_ADDRESS", "disabled:")
        .env("DBUS_SYSTEM_BUS_ADDRESS", "disabled:")
        .output()
        .unwrap();
    let (out, log) =
        (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success() && out.contains(" 1 passed"), "{out}{log}");
    assert!(!log.contains("ALSA lib"), "{log}");
}

fn start_daemon(folder: &Path) -> Process {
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
        ["microphone", "speaker"]
            .map(|name| format!("--load=module-null-sink sink_name={name} norewinds=1")),
    );
    daemon.arg(format!(
        "--load=module-native-protocol-unix auth-anonymous=1 socket={}/socket",
        folder.display()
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
    let deadline = Instant::now() + TIMEOUT;
    while !done() {
        assert!(Instant::now() < deadline, "timed out waiting for PulseAudio");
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
