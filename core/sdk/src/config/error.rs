use std::{
    fmt,
    path::{Path, PathBuf},
};

/// A fault in the configuration. Its text says where, and what to change; it never holds a secret.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub struct ConfigError {
    file: Option<PathBuf>,
    line: Option<usize>,
    key: Option<String>,
    /// The advice. The field's name appears in the `Debug` text, which users see.
    cure: String,
}

impl ConfigError {
    /// The configuration file, if the fault is in one.
    pub fn file(&self) -> Option<&Path> {
        self.file.as_deref()
    }

    /// The line, counted from 1, where known.
    pub fn line(&self) -> Option<usize> {
        self.line
    }

    /// The setting, such as `account.number`, where known.
    pub fn key(&self) -> Option<&str> {
        self.key.as_deref()
    }

    pub(super) fn new(
        file: Option<&Path>,
        line: Option<usize>,
        key: Option<&str>,
        advice: impl fmt::Display,
    ) -> Self {
        let key = key.map(|key| format!("{key:.80}"));
        Self { file: file.map(Into::into), line, key, cure: advice.to_string() }
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = match (&self.file, self.line) {
            (Some(file), Some(line)) => Some(format!("{}, line {line}", file.display())),
            (Some(file), None) => Some(file.display().to_string()),
            (None, line) => line.map(|line| format!("line {line}")),
        };
        let parts = [place.as_deref(), self.key.as_deref(), Some(&self.cure)];
        let text = parts.into_iter().flatten().collect::<Vec<_>>().join(": ");
        // Control characters from the file must not reach the console that shows this.
        f.write_str(&text.replace(char::is_control, "\u{FFFD}"))
    }
}
