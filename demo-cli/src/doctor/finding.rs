//! What a check found, and the printing of it.

use std::{
    cell::Cell,
    fmt::Display,
    io::{self, Write},
};

use serde::Serialize;

use crate::{
    console::{self, Interrupt},
    failure::Failure,
};

/// The text starts at column `MARGIN`, and is wrapped at `WIDTH`.
const MARGIN: usize = 23;
const WIDTH: usize = 100;

#[derive(Debug, Serialize)]
pub(super) struct Finding {
    result: Verdict,
    detail: String,
    /// The likely cause, and what to do.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    advice: Vec<String>,
    /// A setting that the doctor tried, and with which the check passed.
    #[serde(rename = "cure", skip_serializing_if = "Option::is_none")]
    fix: Option<Setting>,
    /// The packets that show it, as a ladder diagram.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    exchange: Vec<String>,
}

/// A key, and its value as TOML writes it.
#[derive(Debug, Clone, Copy, Serialize)]
pub(super) struct Setting {
    pub(super) key: &'static str,
    pub(super) value: &'static str,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Verdict {
    Ok,
    Skip,
    Warn,
    Fail,
}

/// Prints each finding as it is made, and keeps count.
pub(super) struct Reporter {
    json: bool,
    interrupt: Interrupt,
    failures: Cell<usize>,
    warnings: Cell<usize>,
}

#[derive(Serialize)]
struct Line<'a> {
    check: &'a str,
    #[serde(flatten)]
    finding: &'a Finding,
}

impl Finding {
    pub(super) fn ok(detail: impl Display) -> Self {
        Self::new(Verdict::Ok, detail)
    }

    pub(super) fn skip(detail: impl Display) -> Self {
        Self::new(Verdict::Skip, detail)
    }

    pub(super) fn warn(detail: impl Display) -> Self {
        Self::new(Verdict::Warn, detail)
    }

    pub(super) fn fail(detail: impl Display) -> Self {
        Self::new(Verdict::Fail, detail)
    }

    pub(super) fn advise(mut self, advice: impl Display) -> Self {
        self.advice.push(advice.to_string());
        self
    }

    pub(super) fn advise_if(self, applies: bool, advice: impl Display) -> Self {
        if applies { self.advise(advice) } else { self }
    }

    /// Replaces all other advice with a setting that was verified to work.
    pub(super) fn fixed_by(self, setting: Setting) -> Self {
        let (table, name) = setting.key.split_once('.').unwrap_or_default();
        let advice =
            format!("Under [{table}], set {name} = {}. Tried so, it worked.", setting.value);
        Self { advice: vec![advice], fix: Some(setting), ..self }
    }

    pub(super) fn with_exchange(self, exchange: Vec<String>) -> Self {
        Self { exchange, ..self }
    }

    pub(super) fn is_ok(&self) -> bool {
        self.result == Verdict::Ok
    }

    fn new(result: Verdict, detail: impl Display) -> Self {
        let detail = detail.to_string();
        Self { result, detail, advice: Vec::new(), fix: None, exchange: Vec::new() }
    }

    fn in_words(&self, check: &str) -> Vec<String> {
        let mark = match self.result {
            Verdict::Ok => "ok",
            Verdict::Skip => "-",
            Verdict::Warn => "WARN",
            Verdict::Fail => "FAIL",
        };
        let mut lines = wrap(format!("{mark:<6}{check}"), &self.detail);
        lines.extend(self.advice.iter().flat_map(|it| wrap(format!("{:>1$}", "> ", MARGIN), it)));
        if !self.exchange.is_empty() {
            lines.push(String::new());
            lines.extend(self.exchange.iter().cloned().chain([String::new()]));
        }
        lines
    }
}

impl Reporter {
    pub(super) fn new(json: bool, interrupt: Interrupt) -> Self {
        Self { json, interrupt, failures: Cell::default(), warnings: Cell::default() }
    }

    /// Prints a finding. Returns false if the check failed, and an error after Ctrl-C, which ends
    /// the run.
    pub(super) fn report(&self, check: &str, finding: Finding) -> Result<bool, Failure> {
        let lines = match self.json {
            true => vec![
                serde_json::to_string(&Line { check, finding: &finding })
                    .map_err(Failure::other)?,
            ],
            false => finding.in_words(check),
        };
        lines.iter().for_each(|line| print(line));
        match finding.result {
            Verdict::Fail => self.failures.update(|count| count + 1),
            Verdict::Warn => self.warnings.update(|count| count + 1),
            Verdict::Ok | Verdict::Skip => {}
        }
        match self.interrupt.is_requested() {
            true => Err(Failure::other("interrupted")),
            false => Ok(finding.result != Verdict::Fail),
        }
    }

    pub(super) fn conclude(&self) -> Result<(), Failure> {
        match (self.failures.get(), self.warnings.get()) {
            (0, _) if self.json => {}
            (0, 0) => print("Every check that was made has passed."),
            (0, _) => print("No check has failed; see the warnings."),
            (1, _) => return Err(Failure::other("a check has failed")),
            (count, _) => return Err(Failure::Other(format!("{count} checks have failed"))),
        }
        Ok(())
    }
}

/// A write error is ignored, because the exit status carries the result.
fn print(line: &str) {
    let _ = writeln!(io::stdout(), "{}", console::escape_controls(line));
}

fn wrap(lead: String, text: &str) -> Vec<String> {
    let (mut lines, mut line) = (Vec::new(), format!("{lead:MARGIN$}"));
    for word in text.split_inclusive(' ') {
        if line.len() > MARGIN && line.chars().chain(word.chars()).count() > WIDTH {
            lines.push(std::mem::replace(&mut line, " ".repeat(MARGIN)).trim_end().to_owned());
        }
        line += word;
    }
    lines.push(line);
    lines
}
