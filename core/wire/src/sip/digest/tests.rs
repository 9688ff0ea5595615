use super::*;
use crate::sip::tests::{request, request_with};

#[test]
fn the_vectors_hold() {
    let vectors = include_str!("../../../tests/vectors/sip-digest.json");
    let vectors: serde_json::Value = serde_json::from_str(vectors).unwrap();
    let cases = vectors["cases"].as_array().unwrap();
    assert_eq!(cases.len(), 14);
    for case in cases {
        let text = |name: &str| case[name].as_str().unwrap_or_default();
        let credentials = Credentials {
            challenge: DigestChallenge {
                algorithm: Algorithm::from_name(text("algorithm")).unwrap(),
                qop: Qop::from_name(text("qop")).into_iter().collect(),
                ..DigestChallenge::new(text("realm"), text("nonce"))
            },
            username: text("username").into(),
            cnonce: text("cnonce").into(),
            uri: text("uri").into(),
            count: text("nc").into(),
            response: String::new(),
        };
        let digest = credentials.digest(text("method"), text("body").as_bytes(), text("password"));
        assert_eq!(digest, text("hex"), "{}", text("name"));
    }
}

#[test]
fn the_server_verifies_what_the_client_signs() {
    for algorithm in [Algorithm::Md5, Algorithm::Md5Sess, Algorithm::Sha256, Algorithm::Sha256Sess]
    {
        for (qop, proxy) in [(None, false), (Some(Qop::Auth), true), (Some(Qop::AuthInt), false)] {
            let challenge = DigestChallenge {
                proxy,
                algorithm,
                qop: qop.into_iter().collect(),
                opaque: Some("o, \"p\"".into()),
                stale: true,
                ..DigestChallenge::new("应急", "n")
            };
            let mut sent = request_with("\r\nbody");
            let offered =
                DigestChallenge::strongest_in(&sent.response(401).with_challenge(&challenge));
            assert_eq!(offered, [challenge]);
            offered[0].answer(&sent, "7", "口令", 26, "c").add_to(&mut sent);

            let mut came = request(sent.to_bytes());
            let credentials = Credentials::all_in(&came).remove(0);
            assert_eq!(
                credentials.challenge,
                DigestChallenge { stale: false, ..offered[0].clone() }
            );
            assert_eq!(credentials.count(), qop.map(|_| 26));
            assert!(credentials.verify(&came, "口令") && !credentials.verify(&came, "wrong"));
            came.body.push(b'!');
            assert_eq!(credentials.verify(&came, "口令"), qop != Some(Qop::AuthInt));
        }
    }
}

#[test]
fn the_strongest_known_challenge_of_each_realm_is_chosen() {
    let headers = request_with(
        "WWW-Authenticate: Digest realm=\"a\", nonce=\"md5\"\r\n\
         WWW-Authenticate: Basic realm=\"a\", DIGEST realm=a,\r\n\
         nonce=\"sha\", qop=\"auth-int, auth\", algorithm=sha-256, stale=TRUE, Bearer nonce=other\r\n\
         WWW-Authenticate: Digest realm=\"a\", nonce=\"unknown\", algorithm=SHA-512-256\r\n\
         WWW-Authenticate: Digest realm=\"b\", nonce=\"unknown\", qop=\"auth-conf\"\r\n\
         Proxy-Authenticate: Digest realm=\"a\", nonce=\"proxy\", qop=auth,auth-int",
    )
    .headers;
    let chosen =
        DigestChallenge::strongest_in(&Response { status: 401, headers, body: Vec::new() });
    let summary: Vec<_> = chosen.iter().map(|c| (&*c.nonce, c.proxy, c.stale)).collect();
    assert_eq!(summary, [("sha", false, true), ("proxy", true, false)]);
    assert_eq!(
        chosen[0].answer(&request_with("a: b"), "u", "p", 1, "c").challenge.qop,
        [Qop::Auth]
    );
}
