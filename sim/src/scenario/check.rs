//! Reads a scenario file, and refuses one that cannot work.

use std::{
    collections::BTreeSet, fs::File, io::Read, ops::RangeInclusive, path::Path, time::Duration,
};

use epoc_audio::Codecs;
use epoc_crypto::Key;
use epoc_wire::{Number, floor::MAX_TALKERS, sip::Algorithm, text};

use super::{Authentication, Scenario, User, values::LONGEST};

const MAX_FILE: u64 = 16 << 20;
/// So that a name fits in a TBCP Taken.
const MAX_NAME: usize = 255;
const SECOND: Duration = Duration::from_secs(1);

/// What is wrong with a scenario, and how to correct it. It never shows a password or a key.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ScenarioError(String);

impl Scenario {
    /// Reads a file in UTF-8, UTF-16 or GB18030.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, ScenarioError> {
        let path = path.as_ref();
        let in_file = |problem: String| ScenarioError(format!("{}: {problem}", path.display()));
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_FILE + 1).read_to_end(&mut bytes))
            .map_err(|error| in_file(format!("cannot be read: {error}")))?;
        if bytes.len() as u64 > MAX_FILE {
            return Err(in_file(format!("is larger than {} MiB: shorten it", MAX_FILE >> 20)));
        }
        Self::from_toml(&text::decode(&bytes)).map_err(|error| in_file(error.0))
    }

    /// Reads TOML. What it leaves out is as in the default.
    pub fn from_toml(text: &str) -> Result<Self, ScenarioError> {
        // Accept classic Mac line endings, and line endings that were converted twice.
        let text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
        let scenario: Self = toml::from_str(&text).map_err(|error| explain(&text, &error))?;
        scenario.check()?;
        Ok(scenario)
    }

    /// Checks that the scenario can work. The error names the first problem.
    pub fn check(&self) -> Result<(), ScenarioError> {
        let mut numbers = BTreeSet::from([self.dispatcher]);
        let users = self.users.iter().map(|user| ("user", user.number, &user.name));
        let groups = self.groups.iter().map(|group| ("group", group.number, &group.name));
        for (kind, number, name) in users.chain(groups) {
            let key = |key| format!("{kind} {number}: {key}");
            require(numbers.insert(number), &key("number"), "is used twice: choose another")?;
            require(name.len() <= MAX_NAME, &key("name"), "is over 255 bytes: shorten it")?;
        }
        self.users.iter().try_for_each(|user| self.check_user(user))?;
        let users: BTreeSet<Number> = self.users.iter().map(|user| user.number).collect();
        for group in &self.groups {
            if let Some(unknown) = group.members.iter().flatten().find(|it| !users.contains(it)) {
                let advice = format!("names {unknown}, who is not a user: add a [[user]] for it");
                return require(false, &format!("group {}: members", group.number), &advice);
            }
        }
        let is_known = Algorithm::from_name(&self.digest_algorithm).is_some();
        require(is_known, "digest_algorithm", "must be MD5, MD5-sess, SHA-256 or SHA-256-sess")?;
        self.check_codecs()?;
        self.check_ranges()
    }

    fn check_user(&self, user: &User) -> Result<(), ScenarioError> {
        let key = |key| format!("user {}: {key}", user.number);
        if let Some(Err(error)) = user.key.as_ref().map(|key| Key::from_hex(&key.0)) {
            return require(false, &key("key"), &format!("is wrong: {error}"));
        }
        let can_register = match self.authentication {
            Authentication::None => true,
            Authentication::Digest => user.password.is_some(),
            Authentication::Mutual => user.password.is_some() || user.key.is_some(),
        };
        let advice = "is missing: set one, or set authentication = \"none\"";
        require(can_register, &key("password"), advice)?;
        let can_answer = user.password.is_some() || !self.challenge_requests;
        require(can_answer, &key("password"), "is missing, and challenge_requests needs it")?;
        require(user.floor_priority <= 3, &key("floor_priority"), "must be 0, 1, 2 or 3")
    }

    fn check_codecs(&self) -> Result<(), ScenarioError> {
        let codecs = Codecs::new();
        let vocoder = self.radio.vocoder.as_deref();
        require((1..=16).contains(&self.codecs.len()), "codecs", "must name 1 to 16 codecs")?;
        for name in &self.codecs {
            let is_vocoder = vocoder.is_some_and(|vocoder| vocoder.eq_ignore_ascii_case(name));
            let known = codecs.names().map(str::to_lowercase).collect::<Vec<_>>().join(", ");
            let advice = format!("names {name:?}: choose from {known}, or the radio's vocoder");
            require(is_vocoder || codecs.offer(name).is_ok(), "codecs", &advice)?;
        }
        let is_name = |name: &str| {
            (1..=32).contains(&name.len()) && name.bytes().all(|byte| byte.is_ascii_graphic())
        };
        require(
            vocoder.is_none_or(is_name),
            "radio.vocoder",
            "must be an SDP name such as \"AMR\"",
        )?;
        let can_carry = vocoder.is_some() || !self.radio.carries_encrypted_voice;
        require(can_carry, "radio.carries_encrypted_voice", "needs radio.vocoder: name one")
    }

    fn check_ranges(&self) -> Result<(), ScenarioError> {
        let is_whole = [20, 40, 60, 80].map(Duration::from_millis).contains(&self.packet_time);
        require(is_whole, "packet_time_ms", "must be 20, 40, 60 or 80")?;
        let advice = format!("must be from 1 to {MAX_TALKERS}");
        require((1..=MAX_TALKERS).contains(&self.max_talkers), "max_talkers", &advice)?;
        let within = |key, time: Duration, limits: RangeInclusive<Duration>| {
            let advice = format!("must be from {:?} to {:?}", limits.start(), limits.end());
            require(limits.contains(&time), key, &advice)
        };
        within("expires", self.expires, SECOND..=LONGEST)?;
        within("heartbeat", self.heartbeat, SECOND..=600 * SECOND)?;
        within("speak_time", self.speak_time, SECOND..=65_534 * SECOND)?;
        within("inactive_time", self.inactive_time, SECOND..=LONGEST)?;
        within("report_period", self.report_period, SECOND / 10..=600 * SECOND)?;
        within("radio.setup_ms", self.radio.setup, Duration::ZERO..=60 * SECOND)?;
        within("radio.signalling_ms", self.radio.signalling, Duration::ZERO..=60 * SECOND)?;
        within("radio.voice_ms", self.radio.voice, Duration::ZERO..=60 * SECOND)?;
        let advice = "must be from 0 to 1: for 5%, write 0.05";
        require((0.0..=1.0).contains(&self.network.loss), "network.loss", advice)?;
        require((0.0..=1.0).contains(&self.network.duplication), "network.duplication", advice)
    }
}

fn require(holds: bool, key: &str, advice: &str) -> Result<(), ScenarioError> {
    if holds { Ok(()) } else { Err(ScenarioError(format!("{key} {advice}"))) }
}

/// Describes a TOML error. The parser's own text quotes the line, which may hold a secret.
fn explain(text: &str, error: &toml::de::Error) -> ScenarioError {
    let Some(before) = error.span().and_then(|span| text.get(..span.start)) else {
        return ScenarioError(error.message().to_owned());
    };
    let index = before.matches('\n').count();
    let line = text.lines().nth(index).unwrap_or_default().trim_start();
    let in_key = |c: char| c.is_ascii_alphanumeric() || "_-.[]".contains(c);
    let key: String = line.chars().take_while(|&c| in_key(c)).take(40).collect();
    let is_key = line.starts_with('[') || line[key.len()..].trim_start().starts_with(['=', ':']);
    let key = if is_key { format!(", {key}") } else { String::new() };
    ScenarioError(format!("line {}{key}: {}", index + 1, error.message()))
}
