//! An app written against release 0.1.0 of the `epoc` crate. It must build and pass unchanged.
//!
//! It waits for what it needs and ignores everything else, so later releases may add to the API.

mod network;
mod parts;
mod radio;
mod support;
mod values;

type Test = fn() -> support::Outcome;

fn main() {
    let tests: [(&str, Test); _] = [
        ("configuration", values::configuration),
        ("every key", values::every_key),
        ("numbers and causes", values::numbers_and_causes),
        ("storage", values::storage),
        ("checks for vendors", values::checks_for_vendors),
        ("group call", network::group_call),
        ("encrypted call", network::encrypted_call),
        ("wrong password", network::wrong_password),
        ("own radio", radio::own_radio),
    ];
    for (name, test) in tests {
        test().unwrap_or_else(|error| panic!("{name}: {error}"));
        println!("ok      released Rust: {name}");
    }
}
