use super::*;
use crate::{Dialect, xml::XmlError};

fn number(text: &str) -> Number {
    text.parse().unwrap()
}

fn names(list: &[(&str, &str)]) -> BTreeMap<Number, String> {
    list.iter().map(|&(digits, name)| (number(digits), name.into())).collect()
}

fn sample() -> UserConfiguration {
    UserConfiguration {
        number: Some(number("32820200")),
        name: Some("张三".into()),
        may_call: Some(true),
        may_locate: Some(false),
        location_period: Some(Duration::from_secs(20)),
        location_server: Some(("192.0.2.1".into(), 7000)),
        heartbeat_period: Some(Duration::from_secs(30)),
        slow_network_heartbeat_period: Some(Duration::from_secs(3)),
        groups: names(&[("32820900", "救援一队"), ("32820901", "<A> & B")]),
        contacts: names(&[("32820201", "李四"), ("32820202", "")]),
        statuses: [(1, "到达".into()), (2, "撤离".into())].into(),
    }
}

/// The sample, with the errors of the examples in 9.2.3.1, 9.2.3.2 and the draft.
const NONCONFORMING: &str = r#"<? xml version="1.0" encoding="UTF-8"? >
<userconfiguration>
  <MDN>32820200</MDN> <UserName>张三</UserName>
  <userPermission><groupcall>True</groupcall ><gis>false</gis> ..... </userPermission>
  <GISConfig><LocationReport>true</LocationReport><Frequency>20</Frequency>
    <ip>192.0.2.1</ip><port>7000</port></GISConfig>
</userconfiguration>
</GISConfig>
<heartbeatconfig><HeartBeatLifeTime>30</HeartBeatLifeTime>
  <HeartBeatLifeTime2>3</HeartBeatLifeTime2></heartbeatconfig>
<grouplist>
  < entry index="0"><groupid>7</groupid><groupnumber>32820900</groupnumber><groupname>救援一队</groupname></entry>
  <entry index="1"><GDN>group-number</GDN><groupname>group-name</groupname></entry>
  <entry index="2"><GDN>32820901</GDN><groupname>&lt;A&gt; &amp; B</groupname></entry>
  .....
</grouplist>
</userlist>
  <entry index="0"><MDN>32820201</MDN><username>李四</username></entry>
  <entry index="1"><userid>32820202</userid></entry>
</userlist>
<StateConfig><State code="1">到达</State><State code="x">?</State><State CODE=" 2 ">撤离</State></StateConfig>
</userconfiguration >"#;

fn configuration(content: &str) -> UserConfiguration {
    let text = format!("<userconfiguration>{content}</userconfiguration>");
    UserConfiguration::decode(text.as_bytes()).unwrap()
}

#[test]
fn a_configuration_round_trips_in_both_dialects() {
    for (dialect, spellings) in [
        (Dialect::Epoc, ["<reportingCycle>", "<HeartBeatLifeTime1>", "<GDN>"]),
        (Dialect::Etoc, ["<Frequency>", "<HeartBeatLifeTime>", "<groupnumber>"]),
    ] {
        let text = String::from_utf8(sample().encode(dialect)).unwrap();
        assert!(spellings.iter().all(|spelling| text.contains(spelling)), "{text}");
        assert_eq!(UserConfiguration::decode(text.as_bytes()), Ok(sample()));
        let empty = UserConfiguration::default();
        assert_eq!(UserConfiguration::decode(&empty.encode(dialect)), Ok(empty));
    }
}

#[test]
fn a_document_with_the_errors_of_the_examples_is_read_in_any_encoding() {
    for bytes in [
        NONCONFORMING.as_bytes().to_vec(),
        encoding_rs::GBK.encode(NONCONFORMING).0.into_owned(),
        NONCONFORMING.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        NONCONFORMING.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ] {
        assert_eq!(UserConfiguration::decode_counting_skipped(&bytes), Ok((sample(), 2)));
    }
}

#[test]
fn every_truncated_download_is_refused() {
    let bytes = sample().encode(Dialect::Epoc);
    for length in 0..bytes.len() {
        let error = UserConfiguration::decode(&bytes[..length]).unwrap_err();
        assert!(matches!(error, XmlError::Truncated(_) | XmlError::NotXml(_)), "{length}: {error}");
    }
}

#[test]
fn unusable_values_are_left_out() {
    for content in [
        "<MDN>user-id</MDN><UserName/><userPermission><gis>maybe</gis></userPermission>",
        "<HeartBeatLifeTime1>601</HeartBeatLifeTime1><HeartBeatLifeTime2>61</HeartBeatLifeTime2>",
        "<HeartBeatLifeTime1>0</HeartBeatLifeTime1><HeartBeatLifeTime2>-1</HeartBeatLifeTime2>",
        "<GISConfig><ip>service-ip</ip><port>service-port</port></GISConfig>",
        "<GISConfig><ip>0.0.0.0</ip><port>7000</port></GISConfig>",
        "<GISConfig><ip>a b</ip><port>7000</port><reportingCycle>0</reportingCycle></GISConfig>",
        "<userlist><entry><MDN>x</MDN><username>not ours</username></entry></userlist>",
    ] {
        assert_eq!(configuration(content), UserConfiguration::default(), "{content}");
    }
}

#[test]
fn the_location_server_is_kept_while_reports_are_off() {
    let read = configuration(
        "<GISConfig><LocationReport>false</LocationReport><reportingCycle>5</reportingCycle>\
         <ip>[::1]</ip><port>9</port></GISConfig>",
    );
    assert_eq!((read.location_period, read.location_server), (None, Some(("::1".into(), 9))));
}

#[test]
fn a_large_directory_is_read_and_one_past_the_limit_is_refused() {
    let list = |count| (0..count).map(|n| (number(&format!("{n}")), "名".into())).collect();
    let large = UserConfiguration { groups: list(10_000), contacts: list(50_000), ..sample() };
    assert!(UserConfiguration::decode(&large.encode(Dialect::Epoc)) == Ok(large));
    let too_large = UserConfiguration { groups: list(MAX_GROUPS + 1), ..sample() };
    let error = UserConfiguration::decode(&too_large.encode(Dialect::Epoc)).err();
    assert_eq!(error, Some(XmlError::TooLarge { limit: MAX_GROUPS, what: "groups" }));
}

#[test]
fn group_checksums_match_the_vectors() {
    let vectors: serde_json::Value =
        serde_json::from_str(include_str!("../../tests/vectors/group_checksum.json")).unwrap();
    let cases = vectors["cases"].as_array().unwrap();
    assert_eq!(cases.len(), 5);
    for case in cases {
        let (mut groups, mut working) = (BTreeMap::new(), None);
        for group in case["groups"].as_array().unwrap() {
            let number = number(group["number"].as_str().unwrap());
            groups.insert(number, group["name"].as_str().unwrap().into());
            working = working.or((group["attached"] == true).then_some(number));
        }
        assert_eq!(group_checksum(&groups, working), case["hex"], "{}", case["name"]);
    }
}

#[test]
fn a_regrouping_page_round_trips() {
    let entry = Entry::new(number("32820900"), "</GroupName>组");
    let changes = [
        GroupChange::Add(entry.clone()),
        GroupChange::Remove(entry.number),
        GroupChange::Rename(entry),
    ];
    let page = RegroupPage::new(2, 3, changes);
    assert_eq!(RegroupPage::decode(&page.encode()), Ok(page));
}

#[test]
fn every_entry_gets_a_result_even_if_unreadable() {
    let body = "<GrpInfoList Num=\"n\">\
        <GrpInfo><GDN>1</ GDN ><GroupName>A</ GroupName ><OprMode>1</ OprMode ></GrpInfo>\
        <GrpInfo><GDN>&lt;x</GDN><OprMode>1</OprMode></GrpInfo>\
        <GrpInfo><GDN>3</GDN><OprMode>4</OprMode></GrpInfo>\
        <GrpInfo><GDN>4</GDN><OprMode>3</OprMode></GrpInfo><GrpInfo/></GrpInfoList>";
    let results = RegroupPage::decode(body.as_bytes()).unwrap().results(|_| true);
    let answer = RegroupResult::encode_list(&results);
    let expected = [("1", 0), ("&lt;x", 1), ("3", 1), ("4", 1), ("", 1)]
        .map(|(number, cause)| format!("<Rslt><GDN>{number}</GDN><Cause>{cause}</Cause></Rslt>"));
    let expected = format!("<RsltList Num=\"5\">{}</RsltList>", expected.concat());
    assert!(answer.ends_with(expected.as_bytes()));
    assert_eq!(RegroupResult::decode_list(&answer), Ok(results));
}

#[test]
fn invalid_page_numbers_are_refused() {
    for (page, pages, expected) in [
        ("2", "2", Some((2, 2))),
        ("0", "0", Some((1, 1))),
        ("0", "2", None),
        ("3", "2", None),
        ("1", "n", None),
        ("1", "20001", None),
    ] {
        let body = format!(
            "<GrpInfoList><currentpage>{page}</currentpage><totalpage>{pages}</totalpage></GrpInfoList>"
        );
        let read = RegroupPage::decode(body.as_bytes()).ok();
        assert_eq!(read.map(|read| (read.page, read.pages)), expected, "{body}");
    }
}

#[test]
fn a_url_is_a_base_unless_it_ends_in_xml() {
    let file = "/userConfiguration/7/userConfiguration.xml";
    for (base, expected) in [
        ("https://a.example:8443", format!("https://a.example:8443{file}")),
        (" https://a.example/b/ ", format!("https://a.example/b{file}")),
        ("https://a.xml", format!("https://a.xml{file}")),
        ("https://a.example/b?t=c.xml#d", format!("https://a.example/b{file}?t=c.xml")),
        ("https://a.example/b.XML?t=1", "https://a.example/b.XML?t=1".into()),
    ] {
        assert_eq!(configuration_url(base, number("7")), expected);
    }
}

#[test]
fn a_server_url_is_followed_only_to_our_own_hosts() {
    let check = |url| check_server_url(url, "[2001:db8::1]", Some("https://Conf.example:8443/x"));
    for url in
        ["https://conf.example", "HTTPS://CONF.example.:1/a@b", "https://[2001:DB8:0::1]:2?x"]
    {
        assert_eq!(check(url), Ok(()), "{url}");
    }
    for url in ["http://conf.example", "conf.example", "service-url", "file:///conf.example"] {
        assert_eq!(check(url), Err(UrlError::NotHttps), "{url}");
    }
    for url in [
        "https://conf.example@other.example",
        "https://conf.example:1@other.example",
        "https://other.example@conf.example",
        "https://conf.example\\@other.example",
        "https://conf.example%2eother.example",
        "https://conf.example/\r\nHost: other.example",
        "https://conf.example:65536",
        "https://2001:db8::1",
        "https:///conf.example",
    ] {
        assert_eq!(check(url), Err(UrlError::Malformed), "{url}");
    }
    for url in ["https://conf.example.other.example", "https://other.example#@conf.example"] {
        assert!(matches!(check(url), Err(UrlError::OtherHost(_))), "{url}");
    }
}

#[test]
fn a_server_url_round_trips_and_may_be_absent() {
    let url = "https://a.example/?b=1&c=2";
    assert_eq!(decode_server_url(&encode_server_url(url)), Ok(Some(url.into())));
    let unescaped = format!("<serverurl> {url} </serverURL>x");
    assert_eq!(decode_server_url(unescaped.as_bytes()), Ok(Some(url.into())));
    assert_eq!(decode_server_url(b"\r\n"), Ok(None));
    assert_eq!(decode_server_url(b"<serverURL/>"), Ok(None));
}
