use super::*;

fn text(text: &str) -> Result<Content, ContentError> {
    Ok(Content::Text(text.into()))
}

#[test]
fn text_is_sent_as_utf_16_with_no_bom() {
    let content = Content::Text("收到".into());
    assert_eq!(content.encode(false), ("text/plain;charset=UNICODE-16", b"e6R0".to_vec()));
    assert_eq!(content.encode(true).1, b"6e0R");
}

#[test]
fn text_in_the_expected_order_is_never_swapped() {
    for sample in [
        "",
        "N",
        "Hello",
        "收到",
        "一",
        "一一",
        "开",
        "最开",
        "一刀",
        "戀愛",
        "\u{3000}",
        "☀",
        "砀山",
        "撤离 now 🚒",
        "请找王吀同志报到",
        "\u{FEFF}a",
        "\u{FFFE}a",
        "a\0b",
    ] {
        for little_endian in [false, true] {
            let (kind, body) = Content::Text(sample.into()).encode(little_endian);
            assert_eq!(Content::decode(kind, &body, little_endian), text(sample), "{body:02x?}");
        }
    }
}

#[test]
fn text_that_is_clearly_in_the_other_order_is_swapped() {
    for sample in ["Hello", "OK", "1", "Yes", "撤离 now 🚒", "🚒", "请立即撤离到 3 号点"]
    {
        for little_endian in [false, true] {
            let (kind, body) = Content::Text(sample.into()).encode(!little_endian);
            assert_eq!(Content::decode(kind, &body, little_endian), text(sample));
        }
    }
}

#[test]
fn a_bom_or_an_explicit_charset_wins() {
    for (kind, body) in [
        (Content::TEXT_TYPE, &b"\xFF\xFE6e0R"[..]),
        (Content::TEXT_TYPE, b"e6R0\0\0"),
        (Content::TEXT_TYPE, "\u{FEFF}收到".as_bytes()),
        (Content::TEXT_TYPE, "收到\0".as_bytes()),
        ("text/plain;charset=UTF-16", b"e6R0"),
        ("text/plain;charset=UTF-16LE", b"6e0R"),
        ("text/plain;charset=UTF-16LE", b"\xFE\xFFe6R0"),
        ("Text/Plain; format=fixed; Charset = \"utf-8\"", "收到".as_bytes()),
        ("text/plain;charset=GB2312", b"\xCA\xD5\xB5\xBD"),
        ("text/plain", "收到".as_bytes()),
        ("", "收到".as_bytes()),
    ] {
        assert_eq!(Content::decode(kind, body, false), text("收到"), "{kind} {body:02x?}");
    }
    assert_eq!(Content::decode(Content::TEXT_TYPE, b"Hello", false), text("Hello"));
}

#[test]
fn what_is_not_text_is_an_error() {
    for (kind, body, encoding) in [
        (Content::TEXT_TYPE, &b"\xD8\x3D\x65\x36"[..], "UTF-16BE"),
        (Content::TEXT_TYPE, b"\0H\0i\0", "UTF-16BE"),
        ("text/plain;charset=utf-8", b"\xE6\x94", "UTF-8"),
    ] {
        assert_eq!(Content::decode(kind, body, false), Err(ContentError::Undecodable(encoding)));
    }
    for kind in ["image/png", "text/plain;charset=ebcdic"] {
        assert_eq!(
            Content::decode(kind, b"", false),
            Err(ContentError::UnsupportedType(kind.into()))
        );
    }
}

#[test]
fn a_status_is_its_code_in_decimal() {
    assert_eq!(Content::Status(12).encode(true), ("application/status", b"12".to_vec()));
    let decode = |body| Content::decode("application/status;charset=x", body, false);
    for body in [&b"12"[..], b" 012\r\n\0", b"\x001\x002"] {
        assert_eq!(decode(body), Ok(Content::Status(12)));
    }
    for body in ["", "-1", "65536", "1 2"] {
        assert_eq!(decode(body.as_bytes()), Err(ContentError::BadStatus(body.into())));
    }
}
