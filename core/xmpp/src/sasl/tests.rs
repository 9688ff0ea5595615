use std::time::Duration;

use epoc_engine::settings::Password;

use super::*;

fn account(user: &str, domain: &str, password: &str) -> Settings {
    Settings {
        user: user.into(),
        domain: domain.into(),
        password: Password(password.into()),
        mechanisms: Vec::new(),
        require_tls: true,
        report_to: String::new(),
        ping_period: Duration::ZERO,
        parameters: None,
        beidou: false,
    }
}

fn respond(
    sasl: &mut Sasl,
    settings: &Settings,
    challenge: &str,
) -> Result<String, ConnectionError> {
    let response = match sasl.handle_challenge(settings, challenge)? {
        Step::Respond(response) => response,
        Step::Derive(derivation) => sasl.handle_key(&derivation()).unwrap(),
    };
    Ok(String::from_utf8(response).unwrap())
}

#[test]
fn digest_md5_gives_the_example_of_rfc_2831() {
    let challenge = r#"realm="elwood.innosoft.com",nonce="OA6MG9tEQGm2hh",qop="auth",algorithm=md5-sess,charset=utf-8"#;
    let chris = account("chris", "elwood.innosoft.com", "secret");
    let answer = digest::answer(&chris, "imap", "OA6MHXh6VqTrRk", challenge).unwrap();
    assert_eq!(
        answer.response,
        r#"username="chris",realm="elwood.innosoft.com",nonce="OA6MG9tEQGm2hh",cnonce="OA6MHXh6VqTrRk",nc=00000001,qop=auth,digest-uri="imap/elwood.innosoft.com",response=d388dad90d4bbd760a152321f2143af7,charset=utf-8"#
    );
    assert_eq!(answer.proof, "rspauth=ea40f60335c427b5527b84dbabcdfffd");
}

#[test]
fn digest_md5_picks_our_realm_and_quotes_what_it_repeats() {
    let challenge = r#" realm="other" ,, REALM = "here", nonce="a,\"b\\",qop="auth-int, auth""#;
    let answer = digest::answer(&account("1", "here", "x"), "xmpp", "c", challenge).unwrap();
    assert!(answer.response.starts_with(r#"username="1",realm="here",nonce="a,\"b\\",cnonce"#));
    assert!(!answer.response.contains("charset"));
}

#[test]
fn scram_gives_the_examples_of_rfc_5802_and_rfc_7677() {
    for (mechanism, ours, theirs, salt, proof, signature) in [
        (
            Mechanism::ScramSha1,
            "fyko+d2lbbFgONRv9qkxdawL",
            "3rfcNHYJY1ZVvWVs7j",
            "QSXCR+Q6sek8bf92",
            "v0X8v3Bz2T0CJGbJQyF0X+HI4Ts=",
            "v=rmF9pqV8S7suAoZWja4dJRkFsKQ=",
        ),
        (
            Mechanism::ScramSha256,
            "rOprNGfwEbeRWgbNEkqO",
            "%hvYDpWUa2RaTCAfuxFIlj)hNlF$k0",
            "W22ZaJ0SNY7soEsUEjb6gQ==",
            "dHzbZapWIk4jUhN+Ute9ytag9zjfMHgsqmmiz7AndVQ=",
            "v=6rriTRBi23WpRR/wtup+mMhUZUn/dB5nLTJRsjl95G4=",
        ),
    ] {
        let user = account("user", "example.com", "pencil");
        let (mut sasl, first) = Sasl::start(mechanism, &user, ours);
        assert_eq!(first, format!("n,,n=user,r={ours}"));
        assert_eq!(sasl.handle_success(signature), Err(ConnectionError::NotAuthentic));
        let last = respond(&mut sasl, &user, &format!("r={ours}{theirs},s={salt},i=4096"));
        assert_eq!(last.unwrap(), format!("c=biws,r={ours}{theirs},p={proof}"));
        for wrong in ["", "v=", &signature.replace('r', "s")] {
            assert_eq!(sasl.handle_success(wrong), Err(ConnectionError::NotAuthentic));
        }
        assert_eq!(sasl.handle_success(signature), Ok(()));
        assert_eq!(respond(&mut sasl, &user, signature).unwrap(), "");
        assert_eq!(sasl.handle_success(""), Ok(()));
    }
}

#[test]
fn plain_gives_the_example_of_rfc_4616() {
    let tim = account("tim", "example.com", "tanstaaftanstaaf");
    assert_eq!(Sasl::start(Mechanism::Plain, &tim, "").1, "\0tim\0tanstaaftanstaaf");
}

#[test]
fn a_faulty_challenge_gets_no_answer() {
    let long = format!("nonce={}", "x".repeat(2048));
    for (mechanism, challenge, words) in [
        (Mechanism::DigestMd5, "realm=\"a\"", "one nonce"),
        (Mechanism::DigestMd5, "nonce=a,nonce=b", "one nonce"),
        (Mechanism::DigestMd5, "nonce=\"a", "cannot be read"),
        (Mechanism::DigestMd5, "nonce=a,qop=\"auth-conf\"", "security layer"),
        (Mechanism::DigestMd5, &long, "2 KiB"),
        (Mechanism::ScramSha1, "r=theirs,s=AAAA,i=4096", "our nonce"),
        (Mechanism::ScramSha1, "r=ours,s=AAAA,i=4096", "our nonce"),
        (Mechanism::ScramSha1, "m=x,r=ours1,s=AAAA,i=4096", "cannot be read"),
        (Mechanism::ScramSha1, "r=ours1,s=AAAA,i=0", "iterations"),
        (Mechanism::ScramSha1, "r=ours1,s=AAAA,i=1000001", "iterations"),
        (Mechanism::Plain, "more", "too many"),
    ] {
        let user = account("user", "example.com", "pencil");
        let error = respond(&mut Sasl::start(mechanism, &user, "ours").0, &user, challenge);
        assert!(error.unwrap_err().to_string().contains(words), "{challenge:.40}");
    }
}
