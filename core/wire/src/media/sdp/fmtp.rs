//! The parameters of an `a=fmtp` line.

/// The `name=value` pairs of an `a=fmtp` line.
pub(super) fn parameters(line: &str) -> impl Iterator<Item = (&str, &str)> {
    let pairs = line.split(';').filter(|pair| !pair.trim().is_empty());
    pairs.map(|pair| pair.split_once('=').unwrap_or((pair, ""))).map(|(n, v)| (n.trim(), v.trim()))
}

pub(super) fn parameter<'a>(line: &'a str, wanted: &str) -> Option<&'a str> {
    parameters(line).find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value)
}
