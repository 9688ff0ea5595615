//! What the location service puts inside stanzas: parameters (6.6) and reports (6.7).

use std::time::{Duration, UNIX_EPOCH};

use epoc_engine::uplink::{LocationReport, ReportReason};

use crate::{Parameters, error::excerpt, xml::Element};

/// The namespace of the `<query>` in a push and in its acknowledgement.
pub(crate) const PUSH: &str = "http://td-tech/nmr/moc";
/// The reporting period in seconds, if a push gives none (table 13).
const DEFAULT_PERIOD: u32 = 30;

/// The `<mocitem>` of a `<query>`, if that is a push of location parameters.
pub(crate) fn pushed_item(query: &Element) -> Option<&Element> {
    let is_ours = |moc: &&Element| moc.attribute("name").is_some_and(|it| it.trim() == "GISCFG");
    query.children.iter().find(is_ours).filter(|_| query.namespace == PUSH)?.child("mocitem")
}

/// Reads the parameters of a push. `None` turns reports off. The error says what is wrong.
pub(crate) fn parameters(item: &Element) -> Result<Option<Parameters>, String> {
    let text = |name| item.attribute(name).unwrap_or_default().trim();
    let number = |name| match text(name) {
        "" => Ok(0),
        text => (text.parse::<u32>())
            .map_err(|_| format!("{name} must be a whole number, not {:?}", excerpt(text))),
    };
    match text("GISRptSwt") {
        "0" => Ok(None),
        "1" => {
            let seconds = Some(number("GISRptPrd")?).filter(|&seconds| seconds > 0);
            let period = Duration::from_secs(seconds.unwrap_or(DEFAULT_PERIOD).into());
            Ok(Some(Parameters { period, distance: number("GISRptDis")? }))
        }
        other => Err(format!("GISRptSwt must be 0 or 1, not {:?}", excerpt(other))),
    }
}

/// The content of a report's `<message>` (7.1 to 7.3).
pub(crate) fn report(location: &LocationReport, beidou: bool) -> String {
    let LocationReport { report, cell, reason, made } = *location;
    let or_null = |value: Option<String>| value.unwrap_or_else(|| "null".into());
    let kind = match reason {
        ReportReason::Routine => 0,
        ReportReason::EmergencyStart => 1,
        ReportReason::EmergencyEnd => 2,
    };
    let position = report.position.filter(|_| report.valid);
    let (fix, time) = match position {
        Some(at) => {
            let source = if beidou { "BD" } else { "GPS" };
            let altitude = or_null(at.altitude.map(|metres| format!("{metres:.1}")));
            (format!("0;{source};{:.6};{:.6};{altitude}", at.lon, at.lat), report.time)
        }
        None => ("1;null;null;null;null".into(), made),
    };
    let time = time.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis();
    let cell = or_null(cell.map(|cell| hex::encode_upper(cell.to_bytes())));
    let heading = or_null(position.and_then(|at| at.heading).map(|it| format!("{:.0}", it.abs())));
    let speed = position.and_then(|at| at.speed).unwrap_or(0.0).abs();

    let properties = [
        ("MsgType", "1".into()),
        ("MsgText", format!("{kind};{fix};{time};{cell}")),
        ("ExtendInfo", format!("{heading};{speed:.1}")),
    ];
    let properties = properties.map(|(name, value)| {
        format!(r#"<property><name>{name}</name><value type="String">{value}</value></property>"#)
    });
    format!(
        r#"<properties xmlns="http://www.jivesoftware.com/xmlns/xmpp/properties">{}</properties>"#,
        properties.concat()
    )
}
