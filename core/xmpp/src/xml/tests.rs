use super::*;

const STREAM_HEADER: &str =
    "\u{FEFF}<?xml version='1.0'?>\r\n<stream:stream xmlns='jabber:client'>";

fn read_in_pieces(bytes: &[u8], size: usize) -> Result<Vec<Item>, XmlError> {
    let (mut reader, mut items) = (Reader::default(), Vec::new());
    for piece in bytes.chunks(size) {
        reader.push(piece);
        while let Some(item) = reader.poll()? {
            items.push(item);
        }
        assert!(reader.buffer.len() <= MAX_STANZA_BYTES + size);
    }
    Ok(items)
}

fn read(stanzas: &str) -> Result<Vec<Item>, XmlError> {
    read_in_pieces([STREAM_HEADER, stanzas].concat().as_bytes(), 4096)
}

#[test]
fn a_stream_reads_the_same_however_it_is_split() {
    let stanzas = "<iq id='a>b&amp;“c,”'><p:ping xmlns:p='urn:xmpp:ping'/></iq> \n\
                   <message><body>收到 &lt;&#x4E09;<![CDATA[<&>]]></body ></message></stream：stream >";
    let items = read(stanzas).unwrap();
    let [Item::Stanza(iq), Item::Stanza(message), Item::End] = &items[..] else {
        panic!("{items:?}")
    };
    assert_eq!(iq.attribute("id"), Some("a>b&“c,”"));
    assert_eq!(iq.child("ping").unwrap().namespace, "urn:xmpp:ping");
    assert_eq!(message.child("body").unwrap().text(), "收到 <三<&>");
    for size in 1..40 {
        assert_eq!(
            read_in_pieces([STREAM_HEADER, stanzas].concat().as_bytes(), size).unwrap(),
            items
        );
    }
}

#[test]
fn malformed_attributes_read_as_clean_ones() {
    let clean = read(r#"<a xmlns="x:y/z" b="1" c="2"/>"#);
    for malformed in [r#"<a xmlns=“x:y/z” b=1,c=2 />"#, r#"<a xmlns="x:y/z", b="1",c='2'/>"#] {
        assert_eq!(read(malformed), clean, "{malformed}");
    }
}

#[test]
fn each_limit_is_met_before_the_stanza_ends() {
    let long = "x".repeat(MAX_STANZA_BYTES);
    for (stanzas, error) in [
        (format!("<a>{long}"), XmlError::TooLong),
        (format!("<a b='{long}"), XmlError::TooLong),
        (format!("<a><![CDATA[{long}"), XmlError::TooLong),
        (format!("<a>{}", "<b/>".repeat(MAX_STANZA_BYTES / 4)), XmlError::TooLong),
        ("<a>".repeat(MAX_DEPTH + 1), XmlError::TooDeep),
        ("<!DOCTYPE a [<!ENTITY".into(), XmlError::Restricted),
        ("<a><b></a>".into(), XmlError::Unpaired),
    ] {
        assert_eq!(read(&stanzas), Err(error), "{stanzas:.30}");
    }
}

#[test]
fn the_limits_are_for_one_stanza_and_not_for_the_stream() {
    let full = format!("<a>{}</a>", "x".repeat(MAX_STANZA_BYTES - 7));
    let deep = "<a>".repeat(MAX_DEPTH) + &"</a>".repeat(MAX_DEPTH);
    let gap = " ".repeat(3 * MAX_STANZA_BYTES);
    assert_eq!(read(&format!("{full}{gap}{deep}{full}")).unwrap().len(), 3);
}

#[test]
fn another_protocol_is_detected_at_once() {
    for greeting in ["HTTP/1.1 400", "SSH-2.0", "\x15\x03\x03", "<html>"] {
        assert_eq!(read_in_pieces(greeting.as_bytes(), 100), Err(XmlError::NotAStream));
    }
}

#[test]
fn escaped_text_stays_text() {
    assert_eq!(escape("'\"/><&\0"), "&apos;&quot;/&gt;&lt;&amp;\u{FFFD}");
}
