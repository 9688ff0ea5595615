//! English or Chinese.

use std::env;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Language {
    English,
    Chinese,
}

/// `format!` in the given language, with the English first.
macro_rules! say {
    ($language:expr, $english:literal, $chinese:literal) => {
        match $language {
            $crate::handset::Language::English => format!($english),
            $crate::handset::Language::Chinese => format!($chinese),
        }
    };
}
pub(super) use say;

impl Language {
    pub(crate) fn of_locale() -> Self {
        Self::of(["LC_ALL", "LC_MESSAGES", "LANG"].map(|name| env::var(name).unwrap_or_default()))
    }

    pub(crate) fn pick<T>(self, english: T, chinese: T) -> T {
        if self == Self::Chinese { chinese } else { english }
    }

    /// The first locale that is set decides. Our output is UTF-8, so a `zh_CN.GBK` terminal gets
    /// English.
    fn of(locales: [String; 3]) -> Self {
        let locale =
            locales.into_iter().find(|it| !it.is_empty()).unwrap_or_default().to_lowercase();
        let is_chinese = locale.split(['_', '-', '.']).next() == Some("zh");
        let is_utf8 = locale.split_once('.').is_none_or(|(_, charset)| charset.starts_with("utf"));
        if is_chinese && is_utf8 { Self::Chinese } else { Self::English }
    }
}

#[cfg(test)]
mod tests {
    use super::{Language::*, *};

    #[test]
    fn the_first_locale_that_is_set_decides() {
        for (locales, language) in [
            (["", "", ""], English),
            (["", "", "zh_CN.UTF-8"], Chinese),
            (["", "zh_SG.utf8", "en_GB.UTF-8"], Chinese),
            (["zh", "", ""], Chinese),
            (["C", "", "zh_CN.UTF-8"], English),
            (["", "", "zh_CN.GB18030"], English),
        ] {
            assert_eq!(Language::of(locales.map(String::from)), language, "{locales:?}");
        }
    }
}
