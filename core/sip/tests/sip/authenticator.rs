use epoc_sip::{AuthError, Authenticator};
use epoc_wire::sip::{Algorithm, Credentials, DigestChallenge, Method, Request};
use fastrand::Rng;

use crate::endpoint::{Endpoint, request};

fn authenticator() -> Authenticator {
    Authenticator::new("32820200", Some("sesame".into()), Rng::with_seed(3))
}

fn challenged(
    authenticator: &mut Authenticator,
    request: &Request,
    challenge: &DigestChallenge,
) -> Result<Request, AuthError> {
    let status = if challenge.proxy { 407 } else { 401 };
    authenticator.answer(request, &request.response(status).with_challenge(challenge))
}

#[test]
fn a_proxy_and_a_server_are_both_answered_and_each_nonce_counted() {
    let mut us = authenticator();
    let proxy = DigestChallenge { proxy: true, ..DigestChallenge::new("edge", "p") };
    let server = DigestChallenge::new("core", "s");
    let second = challenged(&mut us, &request(Method::Invite), &proxy).unwrap();
    let third = challenged(&mut us, &second, &server).unwrap();
    let all = Credentials::all_in(&third);
    let counts: Vec<_> = all.iter().map(|c| (&*c.challenge.realm, c.count().unwrap())).collect();
    assert_eq!((third.cseq(), counts), (3, vec![("core", 1), ("edge", 2)]));
    assert!(all.iter().all(|credentials| credentials.verify(&third, "sesame")));

    let another = challenged(&mut us, &request(Method::Message), &server).unwrap();
    assert_eq!(Credentials::all_in(&another)[0].count(), Some(2));
}

#[test]
fn a_new_nonce_is_answered_once_and_the_same_nonce_never() {
    let mut us = authenticator();
    let nonce = |nonce| DigestChallenge::new("r", nonce);
    let first = challenged(&mut us, &request(Method::Register), &nonce("1")).unwrap();
    assert_eq!(challenged(&mut us, &first, &nonce("1")), Err(AuthError::Rejected));
    let second = challenged(&mut us, &first, &nonce("2")).unwrap();
    assert_eq!(Credentials::all_in(&second)[0].challenge.nonce, "2");
    assert_eq!(challenged(&mut us, &second, &nonce("3")), Err(AuthError::Rejected));
}

#[test]
fn stale_challenges_are_limited() {
    for qop in [DigestChallenge::new("", "").qop, vec![]] {
        let mut us = authenticator();
        let stale = DigestChallenge { stale: true, qop, ..DigestChallenge::new("r", "n") };
        let mut sent = request(Method::Register);
        for _ in 0..5 {
            sent = challenged(&mut us, &sent, &stale).unwrap();
            assert_eq!(Credentials::all_in(&sent).len(), 1);
        }
        assert_eq!(challenged(&mut us, &sent, &stale), Err(AuthError::TooManyChallenges));
        assert!(challenged(&mut us, &request(Method::Register), &stale).is_ok());
    }
}

#[test]
fn what_cannot_be_answered_is_named() {
    let register = request(Method::Register);
    let basic = register.response(401).with("WWW-Authenticate", "Basic realm=\"r\"");
    assert_eq!(authenticator().answer(&register, &basic), Err(AuthError::UnknownScheme));
    let mut anonymous = Authenticator::new("32820200", None, Rng::with_seed(3));
    let result = challenged(&mut anonymous, &register, &DigestChallenge::new("r", "n"));
    assert_eq!(result, Err(AuthError::NoPassword));
    assert!(!format!("{:?}", authenticator()).contains("sesame"));
}

#[test]
fn a_signed_invite_leaves_room_for_450_bytes_of_sdp_in_1300() {
    let challenge = DigestChallenge {
        algorithm: Algorithm::Sha256,
        opaque: Some("o".repeat(32)),
        ..DigestChallenge::new("192.0.2.1", "n".repeat(32))
    };
    let invite = request(Method::Invite)
        .with("Contact", "<sip:32820200@192.0.2.9:50600>")
        .with(
            "Ptt-Extension",
            "pttCall;CallType=3;PrioAttribute=0;e2ee=0;CallerMDN=32820200;pttRequest",
        )
        .with_body("application/sdp", [b'x'; 450]);
    let signed = challenged(&mut authenticator(), &invite, &challenge).unwrap();
    let size = Endpoint::new().send(signed).to_bytes().len();
    assert!(size < 1300, "{size} bytes");
}
