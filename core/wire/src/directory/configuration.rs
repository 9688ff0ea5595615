//! The `userconfiguration` document (table 13).

use std::{collections::BTreeMap, net::IpAddr, num::NonZero, time::Duration};

use super::{MAX_CONTACTS, MAX_GROUPS, UserConfiguration, url::is_host_name};
use crate::{
    Dialect, Number,
    xml::{Document, Element, Schema, Writer, XmlError},
};

const SCHEMA: Schema = Schema {
    roots: &["userconfiguration"],
    sections: &[
        "userPermission",
        "GISConfig",
        "heartbeatconfig",
        "grouplist",
        "userlist",
        "StateConfig",
    ],
    records: &["entry", "State"],
    values: &[
        "MDN",
        "userid",
        "username",
        "GDN",
        "groupnumber",
        "groupname",
        "code",
        "groupcall",
        "gis",
        "LocationReport",
        "reportingCycle",
        "Frequency",
        "ip",
        "port",
        "HeartBeatLifeTime",
        "HeartBeatLifeTime1",
        "HeartBeatLifeTime2",
    ],
};

/// The period in seconds if reports are on but no period is readable, as in the standard's example.
const DEFAULT_REPORTING_CYCLE: u32 = 300;

impl UserConfiguration {
    /// Reads the document in either dialect. A value or an entry that cannot be read is left out.
    pub fn decode(bytes: &[u8]) -> Result<Self, XmlError> {
        Ok(Self::decode_counting_skipped(bytes)?.0)
    }

    /// Like [`decode`](Self::decode), and also counts the skipped groups, contacts and statuses.
    pub fn decode_counting_skipped(bytes: &[u8]) -> Result<(Self, usize), XmlError> {
        let document = Document::read(bytes, &SCHEMA)?;
        let root = document.root();
        // These names are unique, so each is searched for at any depth, even if its section's tags are wrong.
        let setting = |name| root.all(name).next().map(Element::text);
        let switch = |name| setting(name).and_then(boolean);
        let number = |name| setting(name)?.parse::<u32>().ok();
        let heartbeat = |name, max| number(name).filter(|n| (1..=max).contains(n)).map(seconds);
        let cycle = number("reportingCycle").or_else(|| number("Frequency"));
        let cycle = match switch("LocationReport") {
            Some(true) => cycle.or(Some(DEFAULT_REPORTING_CYCLE)),
            Some(false) => None,
            None => cycle,
        };
        let port = setting("port").and_then(|port| port.parse().ok()).map(NonZero::<u16>::get);
        let mut configuration = Self {
            number: user_number(root),
            name: root.value("username").filter(|name| !name.is_empty()).map(String::from),
            may_call: switch("groupcall"),
            may_locate: switch("gis"),
            location_period: cycle.filter(|&cycle| cycle > 0).map(seconds),
            location_server: setting("ip").and_then(host).zip(port),
            heartbeat_period: heartbeat("HeartBeatLifeTime1", 600)
                .or_else(|| heartbeat("HeartBeatLifeTime", 600)),
            slow_network_heartbeat_period: heartbeat("HeartBeatLifeTime2", 60),
            ..Self::default()
        };
        let skipped = configuration.read_lists(root)?;
        Ok((configuration, skipped))
    }

    /// The document, in UTF-8.
    pub fn encode(&self, dialect: Dialect) -> Vec<u8> {
        let (cycle, heartbeat, group_number) = match dialect {
            Dialect::Epoc => ("reportingCycle", "HeartBeatLifeTime1", "GDN"),
            Dialect::Etoc => ("Frequency", "HeartBeatLifeTime", "groupnumber"),
        };
        let whole_seconds = |period: Option<Duration>| period.map(|period| period.as_secs().max(1));
        let mut xml = Writer::new();
        xml.element("userconfiguration", |xml| {
            xml.optional("MDN", self.number);
            xml.optional("UserName", self.name.as_ref());
            xml.element("userPermission", |xml| {
                xml.optional("groupcall", self.may_call);
                xml.optional("gis", self.may_locate);
            });
            xml.element("GISConfig", |xml| {
                xml.value("LocationReport", self.location_period.is_some());
                xml.optional(cycle, whole_seconds(self.location_period));
                if let Some((host, port)) = &self.location_server {
                    xml.value("ip", host);
                    xml.value("port", port);
                }
            });
            xml.element("heartbeatconfig", |xml| {
                xml.optional(heartbeat, whole_seconds(self.heartbeat_period));
                xml.optional(
                    "HeartBeatLifeTime2",
                    whole_seconds(self.slow_network_heartbeat_period),
                );
            });
            write_list(xml, ["grouplist", group_number, "groupname"], &self.groups);
            write_list(xml, ["userlist", "MDN", "username"], &self.contacts);
            xml.element("StateConfig", |xml| {
                for (&code, text) in &self.statuses {
                    xml.numbered("State", ("code", code.into()), |xml| xml.text(text));
                }
            });
        });
        xml.finish()
    }

    fn read_lists(&mut self, root: Element<'_>) -> Result<usize, XmlError> {
        let mut skipped = 0;
        let entries = root.children().flat_map(|child| child.all("entry").map(move |e| (child, e)));
        for (section, entry) in entries {
            let group = entry.parse("GDN").or_else(|| entry.parse("groupnumber"));
            // The example in 9.2.3.1 never opens `<userlist>`, so the entry's content also decides its list.
            let is_group = match section.name() {
                "userlist" => user_number(entry).is_none(),
                _ => group.is_some() || entry.value("groupname").is_some(),
            };
            let (list, number, name) = if is_group {
                (&mut self.groups, group, entry.value("groupname"))
            } else {
                (&mut self.contacts, user_number(entry), entry.value("username"))
            };
            match number {
                Some(number) => drop(list.insert(number, name.unwrap_or_default().into())),
                None => skipped += 1,
            }
            XmlError::check_limit(self.groups.len(), MAX_GROUPS, "groups")?;
            XmlError::check_limit(self.contacts.len(), MAX_CONTACTS, "contacts")?;
        }
        for state in root.all("State") {
            match state.parse("code") {
                Some(code) => drop(self.statuses.insert(code, state.text().into())),
                None => skipped += 1,
            }
        }
        Ok(skipped)
    }
}

fn write_list(xml: &mut Writer, [list, number, name]: [&str; 3], of: &BTreeMap<Number, String>) {
    xml.element(list, |xml| {
        for (index, entry) in of.iter().enumerate() {
            xml.numbered("entry", ("index", index), |xml| {
                xml.value(number, entry.0);
                xml.value(name, entry.1);
            });
        }
    });
}

fn user_number(element: Element<'_>) -> Option<Number> {
    element.parse("MDN").or_else(|| element.parse("userid"))
}

fn boolean(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "1" | "yes" | "on" => Some(true),
        "false" | "0" | "no" | "off" => Some(false),
        _ => None,
    }
}

fn seconds(count: u32) -> Duration {
    Duration::from_secs(count.into())
}

/// A host name, or an IP address without brackets.
fn host(text: &str) -> Option<String> {
    let bare = text.trim_start_matches('[').trim_end_matches(']');
    let usable = bare.parse().map_or(is_host_name(bare), |ip: IpAddr| !ip.is_unspecified());
    usable.then(|| bare.into())
}
