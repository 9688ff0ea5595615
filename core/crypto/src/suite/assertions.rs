//! The assertions that the checks share, and the corrupted input that they try.

use crate::CryptoError;

/// The error is the first problem that a check meets.
pub(super) type Outcome<T = ()> = Result<T, String>;

pub(super) fn ensure(holds: bool, problem: &str) -> Outcome {
    holds.then_some(()).ok_or_else(|| problem.into())
}

pub(super) fn accepted<T>(what: &str, result: Result<T, CryptoError>) -> Outcome<T> {
    result.map_err(|error| format!("it refused {what}: {error}"))
}

pub(super) fn refused<T>(what: &str, result: Result<T, CryptoError>) -> Outcome {
    ensure(result.is_err(), &format!("it accepted {what}"))
}

/// Also checks the error, where that decides the terminal's response.
pub(super) fn refused_as<T>(
    expected: CryptoError,
    what: &str,
    result: Result<T, CryptoError>,
) -> Outcome {
    match result {
        Err(error) if error != expected => {
            Err(format!("it refused {what} as {error:?} instead of {expected:?}"))
        }
        result => refused(what, result),
    }
}

/// Copies of `bytes`, each with the lowest bit of another byte flipped.
pub(super) fn damaged(bytes: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    (0..bytes.len()).map(|at| {
        let mut copy = bytes.to_vec();
        copy[at] ^= 1;
        copy
    })
}
