use std::{
    io::{BufRead, BufReader, Read, Write},
    net::TcpListener,
    sync::mpsc,
    thread,
};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use rustls::{ServerConfig, ServerConnection, StreamOwned, pki_types::PrivatePkcs8KeyDer};

use super::*;

const DOCUMENT: &str = "<userconfiguration><UserName>一号</UserName></userconfiguration>";
/// Makes the server send nothing until the client times out.
const SILENCE: &str = "silence";

struct Ca(CertifiedIssuer<'static, KeyPair>);

struct Server {
    url: String,
    requests: mpsc::Receiver<String>,
}

impl Ca {
    fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    fn fetcher(&self) -> Fetcher {
        trusting(self.0.pem().as_bytes(), READ_TIMEOUT).unwrap()
    }

    fn serve(&self, answers: &[&str]) -> Server {
        self.serve_as(CertificateParams::new(["127.0.0.1".into()]).unwrap(), answers)
    }

    /// Gives one answer to each connection, on loopback.
    fn serve_as(&self, params: CertificateParams, answers: &[&str]) -> Server {
        let key = KeyPair::generate().unwrap();
        let chain = vec![params.signed_by(&key, &self.0).unwrap().der().clone()];
        let tls = ServerConfig::builder_with_provider(ring_provider())
            .with_safe_default_protocol_versions();
        let key = PrivatePkcs8KeyDer::from(key.serialize_der()).into();
        let tls =
            Arc::new(tls.unwrap().with_no_client_auth().with_single_cert(chain, key).unwrap());

        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("https://{}/a/b.xml?token=hunter2", listener.local_addr().unwrap());
        let answers: Vec<_> = answers.iter().map(|&answer| answer.to_owned()).collect();
        let (seen, requests) = mpsc::channel();
        thread::spawn(move || {
            for (answer, socket) in answers.iter().zip(listener.incoming()) {
                let connection = ServerConnection::new(tls.clone()).unwrap();
                let mut stream = StreamOwned::new(connection, socket.unwrap());
                let lines = BufReader::new(&mut stream).lines().map_while(Result::ok);
                let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
                let _ = seen.send(head.join("\n"));
                // The client may have closed the connection. The test checks the client's result.
                let _ = match answer.as_str() {
                    SILENCE => stream.read_exact(&mut [0]),
                    _ => stream.write_all(answer.as_bytes()).and_then(|()| stream.flush()),
                };
            }
        });
        Server { url, requests }
    }
}

fn trusting(ca_file: &[u8], read_timeout: Duration) -> Result<Fetcher, String> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(ca_file).unwrap();
    Fetcher::with_read_timeout(Some(file.path()), read_timeout)
}

fn answer(status_and_headers: &str, body: &str) -> String {
    format!("HTTP/1.1 {status_and_headers}\r\nContent-Length: {}\r\n\r\n{body}", body.len())
}

fn redirect(location: &str) -> String {
    answer(&format!("302 Found\r\nLocation: {location}"), "")
}

#[track_caller]
fn assert_fails(fetcher: &Fetcher, url: &str, words: &str, transient: bool) {
    let error = fetcher.fetch(url, None).unwrap_err();
    let text = error.to_string();
    assert!(text.contains(words) && !text.contains("hunter2"), "{text}");
    assert_eq!(error.is_transient(), transient, "{text}");
}

#[test]
fn a_document_is_fetched_once_and_then_known_by_its_etag() {
    let ca = Ca::new();
    let server =
        ca.serve(&[&answer("200 OK\r\nETag: \"7\"", DOCUMENT), &answer("304 Not Modified", "")]);
    let fetcher = ca.fetcher();
    let configuration = UserConfiguration { name: Some("一号".into()), ..Default::default() };
    let etag = Some("\"7\"".into());
    assert_eq!(fetcher.fetch(&server.url, None), Ok(Fetched::Changed { configuration, etag }));
    assert!(!server.requests.recv().unwrap().contains("if-none-match"));
    assert_eq!(fetcher.fetch(&server.url, Some("\"7\"")), Ok(Fetched::Unchanged));
    assert!(server.requests.recv().unwrap().contains("if-none-match: \"7\""));
}

#[test]
fn bad_answers_say_why_and_whether_to_try_again() {
    let ca = Ca::new();
    let ok = "HTTP/1.1 200 OK\r\n";
    let chunk = format!("{ok}Transfer-Encoding: chunked\r\n\r\n{:x}\r\n{DOCUMENT}", DOCUMENT.len());
    for (answer, words, transient) in [
        (answer("404 Not Found", DOCUMENT), "404 Not Found", false),
        (answer("503 Busy", ""), "503 Service Unavailable", true),
        (answer("304 Not Modified", ""), "304", false),
        (answer("200 OK", "<html><body>Sign in</body></html>"), "/a/b.xml: ", false),
        (String::new(), "cut off", true),
        (format!("{ok}Content-Length: 999\r\n\r\n{DOCUMENT}"), "cut off", true),
        (format!("{chunk}\r\n"), "cut off", true),
        (format!("{chunk}\r\n1"), "cut off", true),
        (format!("{ok}\r\n{}", &DOCUMENT[..22]), "cut off", true),
        (format!("{ok}Content-Length: {}\r\n\r\n", xml::MAX_BYTES + 1), "limit of", false),
        (format!("{ok}\r\n{}", " ".repeat(xml::MAX_BYTES + 1)), "limit of", false),
        (redirect("http://127.0.0.1/b.xml"), "plain HTTP", false),
        (redirect("https://localhost/b.xml"), "another host", false),
    ] {
        assert_fails(&ca.fetcher(), &ca.serve(&[&answer]).url, words, transient);
    }
}

#[test]
fn a_silent_server_times_out() {
    let ca = Ca::new();
    let fetcher = trusting(ca.0.der(), Duration::from_millis(100)).unwrap();
    assert_fails(&fetcher, &ca.serve(&[SILENCE]).url, "in time", true);
}

#[test]
fn a_few_redirects_on_the_same_host_are_followed() {
    let ca = Ca::new();
    let last = ca.serve(&[&redirect("/c/d.xml"), &redirect("e.xml"), &answer("200 OK", DOCUMENT)]);
    let first = ca.serve(&[&redirect(&last.url)]);
    assert!(matches!(ca.fetcher().fetch(&first.url, None), Ok(Fetched::Changed { .. })));
    assert!(last.requests.iter().nth(2).unwrap().starts_with("GET /c/e.xml "));

    let endless = ca.serve(&[redirect("b.xml").as_str(); MAX_REDIRECTS + 1]);
    assert_fails(&ca.fetcher(), &endless.url, "more than 3 times", false);
}

#[test]
fn a_bad_certificate_says_why_and_no_request_is_sent() {
    let ca = Ca::new();
    let named = |name: &str| CertificateParams::new([name.into()]).unwrap();
    let mut expired = named("127.0.0.1");
    expired.not_after = rcgen::date_time_ymd(2001, 1, 1);
    for (fetcher, params, words, transient) in [
        (Ca::new().fetcher(), named("127.0.0.1"), "set server.ca_file", false),
        (Fetcher::new(None).unwrap(), named("127.0.0.1"), "set server.ca_file", false),
        (ca.fetcher(), named("other.example"), "other.example", false),
        (ca.fetcher(), expired, "clock", true),
    ] {
        let server = ca.serve_as(params, &[&answer("200 OK", DOCUMENT)]);
        assert_fails(&fetcher, &server.url, words, transient);
        assert_eq!(server.requests.recv().unwrap(), "");
    }
}

#[test]
fn only_plain_https_urls_are_taken() {
    for url in
        ["http://a/", "a/b", "https://", "https://me:pw@a:1/", "https://a:99999/", "https://a/\n"]
    {
        assert_eq!(https_uri(url), None, "{url}");
    }
    for url in ["https://a", "HTTPS://a:8443/b?c", "https://[::1]", "https://[::1]:1/"] {
        assert!(https_uri(url).is_some(), "{url}");
    }
}

#[test]
fn a_ca_file_reads_however_it_was_saved() {
    let ca = Ca::new();
    let pem = ca.0.pem();
    for saved in [
        ca.0.der().to_vec(),
        format!("\u{FEFF}{}", pem.replace('\n', "\r\n")).into_bytes(),
        format!("\u{FEFF}{pem}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        format!("根证书\n  {}", pem.replace('\n', " \n  ")).into_bytes(),
        format!("{}\u{FEFF}{pem}", Ca::new().0.pem().trim_end()).into_bytes(),
    ] {
        let server = ca.serve(&[&answer("200 OK", DOCUMENT)]);
        trusting(&saved, READ_TIMEOUT).unwrap().fetch(&server.url, None).unwrap();
    }
}

#[test]
fn a_bad_ca_file_is_refused_at_start() {
    let pem = Ca::new().0.pem();
    for (saved, words) in [
        ("", "holds no certificate"),
        (&KeyPair::generate().unwrap().serialize_pem(), "holds no certificate"),
        (&pem[..100], "cut off"),
        ("-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n", "damaged"),
    ] {
        let error = trusting(saved.as_bytes(), READ_TIMEOUT).err().unwrap();
        assert!(error.contains(words), "{error}");
    }
    let missing = tempfile::tempdir().unwrap().path().join("ca.pem");
    assert!(Fetcher::new(Some(&missing)).err().unwrap().contains("ca.pem"));
}
