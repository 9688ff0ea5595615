//! What needs no network.

use std::{
    collections::HashSet,
    net::{TcpListener, UdpSocket},
    path::{Path, PathBuf},
    sync::mpsc,
};

use epoc::{
    AudioDevice, BearerMode, Cause, Cell, Config, ConfigError, ConfigValue, FolderStorage,
    HostAudio, MemoryStorage, Number, NumberError, NumberKind, Position, PositionError, StartError,
    Storage, StorageError, Terminal, UnsupportedRate, VocoderFinding, check_vocoder,
    crypto::{AuthenticationVector, Finding, Key, KeyError, ModuleBench, Scope, check_module},
    radio::{RadioEvent, RadioEvents},
};

use crate::{
    parts::{Card, vector},
    support::*,
};

pub fn configuration() -> Outcome {
    let config = Config::parse("[account]\nnumber = \"32820200\"\n[radio]\nmode = \"radio_only\"")?
        .set("audio.codecs", ["amr", "pcma"])?
        .set("audio.codecs", vec![String::from("pcmu")])?
        .set("audio.volume", 0.5)?
        .set("audio.packet_time_ms", ConfigValue::from(40))?
        .set("storage.dir", PathBuf::from("state"))?
        .set("security.traffic_keys.32820900.1", "5a".repeat(16))?;
    let error: ConfigError = config.set("audio.volume", "loud").err().ok_or("it was accepted")?;
    assert_eq!(error.key(), Some("audio.volume"));

    std::fs::write("misspelt.toml", "[account]\nnumbr = 1\n")?;
    let error = Config::load("misspelt.toml").err().ok_or("it was accepted")?;
    assert_eq!((error.file(), error.line()), (Some(Path::new("misspelt.toml")), Some(2)));

    // Only a terminal in radio-only mode may have no server.
    assert!(matches!(Terminal::start(Config::new(ALPHA, "")?), Err(StartError::Config(_))));
    Ok(())
}

pub fn every_key() -> Outcome {
    Config::load("key-file.toml")?;
    Config::load("key-env.toml")?;

    // Some settings are checked only at the start. These sockets never answer.
    let (udp, tcp) = (UdpSocket::bind("127.0.0.1:0")?, TcpListener::bind("127.0.0.1:0")?);
    let address = tcp.local_addr()?;
    let config = Config::load("every-key.toml")?
        .set("server.address", udp.local_addr()?.to_string())?
        .set("server.config_url", format!("https://{address}"))?
        .set("radio.link", format!("tcp:{address}"))?
        .set("btrunc.address", address.to_string())?;
    let (terminal, _events) = Terminal::start(config)?;
    let status = terminal.status();
    assert_eq!((status.group, status.mode), (Some(number(EVERYONE)), BearerMode::PreferRadio));
    terminal.close();
    assert!(Path::new("every-key-state").is_dir());
    Ok(())
}

pub fn numbers_and_causes() -> Outcome {
    let kinds = [ALPHA, TEAM, DISPATCHER, "1900"].map(|digits| number(digits).kind());
    let wanted =
        [NumberKind::Individual, NumberKind::Group, NumberKind::Dispatcher, NumberKind::Other];
    assert_eq!(kinds, wanted);
    assert!(number("1900").looks_like_group() && number(ALPHA) < number(BRAVO));
    assert_eq!(number(ALPHA).as_str(), number(ALPHA).to_string());
    assert!(matches!("bob".parse::<Number>(), Err(NumberError { .. })));
    assert!(matches!(Position::new(91.0, 0.0).check(), Err(PositionError { .. })));
    assert!(Cell::new("46", 1).is_err());
    assert!(matches!(HostAudio::new(1), Err(UnsupportedRate { .. })));
    assert!(matches!(Key::from_hex("00"), Err(KeyError::Length { digits: 2, .. })));
    assert!(matches!(Key::from_hex(&"x".repeat(32)), Err(KeyError::NotHex { position: _, .. })));

    use Cause::*;
    let causes = [
        AbnormalRelease,
        AuthenticationRejected,
        CallTypeMismatch,
        CalleeNotResponding,
        CalleeSwitchedOff,
        CallerNotAuthorised,
        CancelledByCaller,
        ConditionalElementError,
        Congestion,
        Deregistration,
        FloorPreempted,
        FloorReleased,
        ForcedRelease,
        GroupAlreadyStored,
        GroupNameExists,
        GroupNotMonitored,
        GroupToDeleteUnknown,
        GroupToModifyUnknown,
        IllegalUser,
        InvalidGroupMember,
        InvalidMandatoryElement,
        MissingElement,
        NetworkFailure,
        NoPreemptionPermission,
        NoResources,
        NoSuchCallee,
        NoSuchGroup,
        NoTalkPermission,
        NormalRelease,
        PowerOffDeregistration,
        RegisterAgain,
        ReleasedByUser,
        SemanticError,
        ServiceNotSubscribed,
        ServiceNotSupported,
        SyncFailed,
        SyncPasswordWrong,
        TalkTimeEnding,
        TimerExpired,
        TooManyGroups,
        UnsupportedMedia,
        UserBarred,
        UserBusy,
        WrongProtocolState,
    ];
    for cause in causes {
        assert_eq!(Cause::from(cause.code()), cause);
        assert!(!cause.to_string().is_empty());
    }
    assert_eq!([NoSuchGroup, Reserved(255)].map(Cause::code), [28, 255]);
    Ok(())
}

pub fn storage() -> Outcome {
    let folder = FolderStorage::open("records")?;
    let second = FolderStorage::open("records");
    assert!(
        matches!(second, Err(StorageError::InUse { folder, .. }) if folder.ends_with("records"))
    );
    for storage in [&folder as &dyn Storage, &MemoryStorage::default()] {
        storage.store("record", b"bytes")?;
        assert_eq!(storage.load("record")?, Some(b"bytes".into()));
        storage.remove("record")?;
        assert_eq!(storage.load("record")?, None);
    }
    Ok(())
}

struct Bench(u16);

impl ModuleBench for Bench {
    type Module = Card;

    fn module(&mut self) -> Card {
        Card(Inbox::new())
    }

    fn restart(&mut self, module: Card) -> Card {
        module
    }

    fn next_vector(&mut self) -> AuthenticationVector {
        self.0 += 1;
        vector(self.0)
    }

    fn peer(&mut self) -> Option<(Card, Vec<Scope>)> {
        Some((self.module(), vec![Scope::Voice { group: number(TEAM) }]))
    }

    fn may_erase(&self) -> bool {
        false
    }
}

pub fn checks_for_vendors() -> Outcome {
    assert_eq!(vector(1).terminal_code(), b"proof");
    let findings: Vec<Finding> = check_module(&mut Bench(0));
    assert!(findings.iter().all(|finding| !finding.problem.is_empty()));
    let failed: HashSet<_> = findings.iter().map(|finding| finding.check).collect();
    assert!(failed.contains("replayed_challenge") && !failed.contains("genuine_challenge"));

    let findings: Vec<VocoderFinding> = check_vocoder(Path::new("./plugin.so"));
    assert!(findings.iter().any(|finding| finding.passed && !finding.check.is_empty()));
    let findings = check_vocoder(Path::new("./missing.so"));
    assert!(findings.iter().any(|finding| !finding.passed && !finding.detail.is_empty()));

    // A vendor tests a driver with no terminal.
    let (sender, received) = mpsc::channel();
    let events = RadioEvents::new(move |event| drop(sender.send(event)));
    let sent = [
        RadioEvent::HangupRefused,
        RadioEvent::Unregistered(None),
        RadioEvent::Fault("hot".into()),
    ];
    sent.iter().for_each(|event| events.send(event.clone()));
    assert!(received.try_iter().eq(sent));
    Ok(())
}

/// This is only compiled, since the result depends on the machine's sound cards.
#[expect(dead_code)]
fn device_names() -> Outcome<Vec<String>> {
    let names = |AudioDevice { name, description, input, output, .. }| {
        [Some(name), Some(description), input, output]
    };
    Ok(epoc::audio_devices()?.into_iter().flat_map(names).flatten().collect())
}
