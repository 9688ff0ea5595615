//! The body of a `pttCfgUpdate` (9.2.8.3).

use std::time::Duration;

use super::Rule;
use crate::{
    Dialect,
    xml::{self, Document, Element, Schema, Writer, XmlError},
};

const SCHEMA: Schema = Schema {
    roots: &["ePoCGgcfgMessage", "eToCGgcfgMessage"],
    sections: &["globalPositioning"],
    records: &["speedBasedCycles"],
    values: &["reportingCycle", "Frequency", "duration", "lowSpeed", "highSpeed"],
};

impl Rule {
    /// The `Content-Type` of the body.
    pub const CONTENT_TYPE: &str = "application/xml";

    /// Reads a rule in either dialect. An empty body gives `None`, which clears the current rule.
    ///
    /// A `duration` that is missing or 0 means no time limit. A speed-based period that is 0 or
    /// unreadable is ignored.
    pub fn decode(body: &[u8]) -> Result<Option<Self>, XmlError> {
        if xml::is_blank(body) {
            return Ok(None);
        }
        let document = Document::read(body, &SCHEMA)?;
        let text = |name| document.root().all(name).next().map(Element::text);
        let seconds = |name, text: &str| match text.parse::<u32>() {
            Ok(seconds) => Ok(Duration::from_secs(seconds.into())),
            Err(_) => Err(XmlError::bad_value(name, "a whole number of seconds", text)),
        };
        let optional = |name| match text(name) {
            None | Some("") => Ok(None),
            Some(text) => seconds(name, text).map(|time| Some(time).filter(|t| !t.is_zero())),
        };
        let period = text("reportingCycle").or_else(|| text("Frequency")).unwrap_or_default();
        Ok(Some(Self {
            period: seconds("reportingCycle", period)?,
            duration: optional("duration")?,
            low_speed_period: optional("lowSpeed").unwrap_or_default(),
            high_speed_period: optional("highSpeed").unwrap_or_default(),
        }))
    }

    /// The body. Times are rounded up to whole seconds, because 0 has a special meaning.
    pub fn encode(&self, dialect: Dialect) -> Vec<u8> {
        let root = match dialect {
            Dialect::Epoc => "ePoCGgcfgMessage",
            Dialect::Etoc => "eToCGgcfgMessage",
        };
        let seconds = |time: Duration| time.as_secs_f64().ceil() as u32;
        let mut xml = Writer::new();
        xml.element(root, |xml| {
            xml.element("globalPositioning", |xml| {
                xml.value("reportingCycle", seconds(self.period));
                xml.value("duration", self.duration.map_or(0, seconds));
                if self.low_speed_period.or(self.high_speed_period).is_some() {
                    xml.element("speedBasedCycles", |xml| {
                        xml.optional("lowSpeed", self.low_speed_period.map(seconds));
                        xml.optional("highSpeed", self.high_speed_period.map(seconds));
                    });
                }
            });
        });
        xml.finish()
    }
}
