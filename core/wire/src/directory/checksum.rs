use std::collections::BTreeMap;

use md5::{Digest, Md5};

use crate::Number;

/// The constant of table 2.
const SALT: &str = "urqBaQevSCFpjsMjD88eSDAZNvbY";

/// `GrpUpCkm` (table 2), by which the server tells whether our list of groups is current.
pub fn group_checksum(groups: &BTreeMap<Number, String>, working_group: Option<Number>) -> String {
    let mut list = Md5::new();
    for (&number, name) in groups {
        list.update(number.as_str());
        list.update(name);
        list.update(if working_group == Some(number) { "1" } else { "0" });
    }
    hex::encode(Md5::digest(hex::encode(list.finalize()) + SALT))
}
