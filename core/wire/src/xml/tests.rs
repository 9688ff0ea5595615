use super::*;

const SCHEMA: Schema =
    Schema { roots: &["doc"], sections: &["list"], records: &["item"], values: &["a", "b"] };

/// The items of a document, as `a|b` each.
fn items(text: impl AsRef<[u8]>) -> Result<String, XmlError> {
    let document = Document::read(text.as_ref(), &SCHEMA)?;
    let show = |item: Element<'_>| ["a", "b"].map(|name| item.value(name).unwrap_or("-")).join("|");
    Ok(Vec::from_iter(document.root().all("item").map(show)).join(" "))
}

#[test]
fn malformed_markup_reads_like_clean_markup() {
    for first in [
        "<item><a>1</a><b>x</b></item>",
        "<ITEM><A>1</a><p:b xmlns:p='urn:p'>x</p:b></Item>",
        "< item index=\"0\"><a >\r\n 1\t</ a ><b>x</b> ..... </item>",
        "<item a='1' b=x></item>",
        "<item a='1' b='x'/>",
        "<item><a>&#49;</a><!-- <a>9</a> --><?pi?><b><![CDATA[x]]></b></item>",
        "<item><new><a>9</a><item><b>9</b></item></new><a>1<c>9</c></a><new/><b>x</b></item>",
        "<item><br><a>1</a><b>x</b></item>",
        "<item><c>9</d><a>1</b><b>x</b></item>",
        "<item><a>1<b>x</item>",
        "<item><a>1</a><b>x</b>",
        "</item></other><item><a>1</a></a><b>x</b></item></list></doc>",
    ] {
        let text = format!("<doc><list>{first}<item><a>2</a></item></list></doc>");
        assert_eq!(items(&text).as_deref(), Ok("1|x 2|-"), "{text}");
    }
}

#[test]
fn whatever_surrounds_the_root_is_ignored() {
    for (before, after) in [
        ("<? xml version=\"1.0\" encoding=\"UTF-8\"? >\r\n", "\r\n\0"),
        ("\u{FEFF}\n<?xml version='1.0' encoding='GBK'?><!-- c -->", "<!-- c -->"),
        ("<?xml version='1.0' encoding='UTF-16'?><?style x?>", "\x1A"),
    ] {
        let text = format!("{before}<doc><item><a>应急</a></item></doc>{after}");
        assert_eq!(items(&text).as_deref(), Ok("应急|-"), "{text}");
    }
}

#[test]
fn names_that_a_server_did_not_escape_lose_nothing() {
    for name in ["R&D", "a & b;", "&nbsp;", "&#0;", "1<2", "a<b's", "<\"", "<<", "x</", "<!", "2>1"]
    {
        let text = format!("<doc><item><a>{name}</a></item><item><a>it's</a></item></doc>");
        assert_eq!(items(&text), Ok(format!("{name}|- it's|-")));
    }
}

#[test]
fn written_text_stays_text() {
    let mut xml = Writer::new();
    xml.element("doc", |xml| xml.element("item", |xml| xml.value("a", "</a>]]>&lt;\"'\r\n\0🚒")));
    assert_eq!(items(xml.finish()).unwrap(), "</a>]]>&lt;\"'\r\n\u{FFFD}🚒|-");
}

#[test]
fn other_documents_are_refused_with_the_cause() {
    let deep = format!("<doc>{}</doc>", "<x>".repeat(MAX_DEPTH));
    let rescans = format!("<doc><a>{}</a></doc>", "<".repeat(10_000));
    for (text, cause) in [
        ("", "not XML"),
        ("{\"error\": 404}", "not XML"),
        ("<html><body>Log in</body></html>", "its root is \"html\""),
        ("<!DOCTYPE doc [<!ENTITY x 'y'>]><doc>&x;</doc>", "DTD"),
        ("<doc></doc><item>", "cut off"),
        ("<doc><![CDATA[</doc>", "cut off"),
        (&deep, "more than 32 levels"),
        (&rescans, "damaged"),
    ] {
        let error = items(text).unwrap_err().to_string();
        assert!(error.contains(cause), "{text}: {error}");
    }
    let error = XmlError::TooLarge { limit: MAX_BYTES, what: "bytes" };
    assert_eq!(items(vec![0; MAX_BYTES + 1]), Err(error));
}

#[test]
fn no_sequence_of_tags_breaks_the_tree() {
    let pieces: Vec<_> =
        "<doc> </doc> <list> </list> <item> </item> <a> </a> <x> </x> <item\tb='1'/> < ' & é \u{FEFF}"
            .split(' ')
            .collect();
    let mut random = fastrand::Rng::with_seed(1);
    let mut read = 0;
    for _ in 0..5000 {
        let body = String::from_iter((0..14).map(|_| pieces[random.usize(..pieces.len())]));
        let Ok(document) = Document::read(format!("<doc>{body}</doc>").as_bytes(), &SCHEMA) else {
            continue;
        };
        let by_section = document.root().children().flat_map(|child| child.all("item"));
        assert_eq!(by_section.count(), document.root().all("item").count(), "{body}");
        read += 1;
    }
    // The other documents leave a nested `<doc>` open, so they count as truncated.
    assert!(read > 3000, "{read}");
}
