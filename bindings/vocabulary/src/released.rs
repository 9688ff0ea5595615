//! What has been released, read from the snapshot in `tests/surface`.
//!
//! The generators keep it: C's numbers and field order, and Kotlin's constructors.

use crate::{
    files::{self, Result},
    names::{camel, pascal},
};

pub(crate) struct Released {
    c: String,
    kotlin: String,
}

impl Released {
    pub(crate) fn read() -> Result<Self> {
        let (c, kotlin) = ("tests/surface/c.txt", "tests/surface/kotlin.txt");
        Ok(Self { c: files::read(c)?, kotlin: files::read(kotlin)? })
    }

    /// From a line such as `#define EPOC_EVENT_TALKERS 21`.
    pub(crate) fn c_number(&self, constant: &str) -> Option<i32> {
        after(&self.c, &format!("#define {constant} ")).next()?.parse().ok()
    }

    /// From a line such as `epoc_talker 02: const char *name`.
    pub(crate) fn c_field_index(&self, owner: &str, field: &str) -> Option<usize> {
        after(&self.c, &format!("{owner} ")).find_map(|line| {
            let (index, declaration) = line.split_once(": ")?;
            index.parse().ok().filter(|_| declaration.rsplit([' ', '*']).next() == Some(field))
        })
    }

    /// How many parameters the shortest constructor of a class such as `Event$Message` has.
    pub(crate) fn kotlin_parameters(&self, class: &str) -> Option<usize> {
        let count = |list: &str| list.split([',', ')']).filter(|it| !it.is_empty()).count();
        after(&self.kotlin, &format!("epoc.{class}: new(")).map(count).min()
    }

    pub(crate) fn has_kotlin_class(&self, class: &str) -> bool {
        after(&self.kotlin, &format!("epoc.{class}")).any(str::is_empty)
    }

    pub(crate) fn has_kotlin_field(&self, class: &str, field: &str) -> bool {
        let getters = [format!(" get{}()", pascal(field)), format!(" {}()", camel(field))];
        after(&self.kotlin, &format!("epoc.{class}: "))
            .any(|line| getters.iter().any(|getter| line.ends_with(getter)))
    }
}

/// The rest of each line that starts with `prefix`.
fn after<'a>(text: &'a str, prefix: &str) -> impl Iterator<Item = &'a str> {
    text.lines().filter_map(move |line| line.strip_prefix(prefix))
}
