//! The format parameters of SDP (`a=fmtp`).

/// The value of one `a=fmtp` parameter.
pub(super) fn parameter<'a>(parameters: &'a str, name: &str) -> Option<&'a str> {
    parameters.split(';').find_map(|item| {
        let (key, value) = item.split_once('=').unwrap_or((item, "1"));
        key.trim().eq_ignore_ascii_case(name).then(|| value.trim())
    })
}
