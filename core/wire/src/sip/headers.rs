use std::{fmt, net::SocketAddr, time::Duration};

use super::{
    Address, Extension, Method, Uri, Via,
    extension::hex_bytes,
    params::{Params, cut, list, one_line, token},
};
use crate::ControlOrder;

/// The headers of a message, in order. Names match in any letter case and in compact form.
///
/// A value never holds a line break or another control character: each becomes a space.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Headers(Vec<(String, String)>);

impl Headers {
    /// The first header of this name.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.all(name).next()
    }

    /// Every header of this name.
    pub fn all<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        let name = long_name(name);
        self.iter().filter(move |(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }

    /// The comma-separated items of every header of this name, such as `Require`.
    pub fn items<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.all(name).flat_map(list)
    }

    /// Every name and value.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (&**name, &**value))
    }

    /// Adds a header after the others.
    pub fn push(&mut self, name: &str, value: impl fmt::Display) {
        self.0.push((token(long_name(name)), one_line(&value.to_string())));
    }

    /// Replaces every header of this name with one, in the place of the first.
    pub fn set(&mut self, name: &str, value: impl fmt::Display) {
        let place = self.position(name);
        self.remove(name);
        self.push(name, value);
        if let Some(place) = place {
            self.0[place..].rotate_right(1);
        }
    }

    /// Removes every header of this name.
    pub fn remove(&mut self, name: &str) {
        self.0.retain(|(key, _)| !key.eq_ignore_ascii_case(long_name(name)));
    }

    /// Adds every header of this name that `other` has.
    pub fn copy_from(&mut self, other: &Self, name: &str) {
        other.all(name).for_each(|value| self.push(name, value));
    }

    fn position(&self, name: &str) -> Option<usize> {
        self.iter().position(|(key, _)| key.eq_ignore_ascii_case(long_name(name)))
    }

    /// The topmost `Via`.
    pub fn via(&self) -> Option<Via> {
        Via::parse(self.items("Via").next()?)
    }

    /// Makes this the only `Via`, and the first header.
    pub fn set_via(&mut self, via: &Via) {
        self.remove("Via");
        self.push("Via", via);
        self.0.rotate_right(1);
    }

    /// Writes where a request came from into its topmost `Via`, if that asks for `rport`.
    pub fn stamp_via(&mut self, source: SocketAddr) {
        let stamped = self.via().and_then(|via| via.stamped(source));
        let (Some(via), Some(place)) = (stamped, self.position("Via")) else { return };
        let value = &mut self.0[place].1;
        *value = list(value).skip(1).fold(via.to_string(), |hops, hop| hops + ", " + hop);
    }

    /// `From`. A parsed request always has one.
    pub fn from(&self) -> Option<Address> {
        Address::parse(self.get("From")?)
    }

    /// `To`. A parsed request always has one.
    pub fn to(&self) -> Option<Address> {
        Address::parse(self.get("To")?)
    }

    /// The tag of `From`.
    pub fn from_tag(&self) -> Option<String> {
        self.from()?.tag().map(str::to_owned)
    }

    /// The tag of `To`.
    pub fn to_tag(&self) -> Option<String> {
        self.to()?.tag().map(str::to_owned)
    }

    /// `Call-ID`; empty if there is none.
    pub fn call_id(&self) -> &str {
        self.get("Call-ID").unwrap_or_default()
    }

    /// `CSeq`. A parsed message always has one.
    pub fn cseq(&self) -> Option<CSeq> {
        let (number, method) = split_digits(self.get("CSeq")?);
        let method = Some(method.trim()).filter(|method| !method.is_empty())?;
        Some(CSeq { number: number.parse().ok()?, method: Method::from_name(method) })
    }

    /// The readable addresses in every header of this name, such as `Record-Route`.
    pub fn addresses(&self, name: &str) -> impl Iterator<Item = Address> {
        self.items(name).filter_map(Address::parse)
    }

    /// The first `Contact`.
    pub fn contact(&self) -> Option<Address> {
        self.addresses("Contact").next()
    }

    /// The `expires` parameter of the first `Contact`, or else `Expires`.
    pub fn expires(&self) -> Option<Duration> {
        self.contact().as_ref().and_then(contact_expires).or_else(|| self.seconds("Expires"))
    }

    /// The expiry time of the binding of `contact`. A registrar may list several bindings.
    ///
    /// If `contact` is not listed, a NAT may have rewritten it, so the shortest listed time is used.
    pub fn expires_of(&self, contact: &Uri) -> Option<Duration> {
        let is_ours = |listed: &Address| {
            let place = |uri: &Uri| (uri.host().to_ascii_lowercase(), uri.port().unwrap_or(5060));
            place(&listed.uri) == place(contact)
        };
        let header = self.seconds("Expires");
        if let Some(time) =
            self.addresses("Contact").find(is_ours).and_then(|c| contact_expires(&c).or(header))
        {
            return Some(time);
        }
        let others = self.addresses("Contact").filter_map(|listed| contact_expires(&listed));
        others.filter(|time| !time.is_zero()).chain(header).min()
    }

    /// `Min-Expires`.
    pub fn min_expires(&self) -> Option<Duration> {
        self.seconds("Min-Expires")
    }

    /// `Retry-After`, without its comment and parameters.
    pub fn retry_after(&self) -> Option<Duration> {
        self.seconds("Retry-After")
    }

    fn seconds(&self, name: &str) -> Option<Duration> {
        seconds(self.get(name)?)
    }

    /// `Content-Type`.
    pub fn content_type(&self) -> Option<ContentType> {
        let (media_type, params) = cut(self.get("Content-Type")?, ';');
        Some(ContentType {
            media_type: media_type.replace(char::is_whitespace, "").to_ascii_lowercase(),
            charset: Params::parse(params, ';').value("charset").map(str::to_owned),
        })
    }

    /// Every `Ptt-Extension` as one; empty if there is none.
    pub fn extension(&self) -> Extension {
        Extension::from_values(self.all(Extension::HEADER))
    }

    /// The stun, kill or revive that `Event` names (9.2.10).
    pub fn control_order(&self) -> Option<ControlOrder> {
        let event = cut(self.get("Event")?, ';').0.trim_matches([' ', '"']);
        [ControlOrder::Stun, ControlOrder::Kill, ControlOrder::Revive]
            .into_iter()
            .find(|order| order.name().eq_ignore_ascii_case(event))
    }

    /// The token of `Authorization: token=…` (9.2.10), with or without a scheme before it.
    pub fn control_token(&self) -> Option<Vec<u8>> {
        self.all("Authorization")
            .flat_map(|value| Params::parse(&value.replace(';', ","), ',').0)
            .find(|(name, _)| {
                name.rsplit(' ').next().is_some_and(|word| word.eq_ignore_ascii_case("token"))
            })
            .and_then(|(_, value)| hex_bytes(&value))
    }
}

/// Leaves out credentials, tokens and proofs.
impl fmt::Debug for Headers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut map = f.debug_map();
        for (name, value) in self.iter() {
            if name.to_ascii_lowercase().ends_with("authorization") {
                map.entry(&name, &format_args!(".."));
            } else if name.eq_ignore_ascii_case(Extension::HEADER) {
                map.entry(&name, &Extension::parse(value));
            } else {
                map.entry(&name, &value);
            }
        }
        map.finish()
    }
}

/// The value of `CSeq`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct CSeq {
    /// The sequence number.
    pub number: u32,
    /// The request's method.
    pub method: Method,
}

impl fmt::Display for CSeq {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.number, self.method)
    }
}

/// The value of `Content-Type`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ContentType {
    /// Type and subtype in lower case, such as `text/plain`.
    pub media_type: String,
    /// The `charset` parameter as written, without quotes.
    pub charset: Option<String>,
}

fn long_name(name: &str) -> &str {
    let &[letter] = name.as_bytes() else { return name };
    match letter.to_ascii_lowercase() {
        b'c' => "Content-Type",
        b'e' => "Content-Encoding",
        b'f' => "From",
        b'i' => "Call-ID",
        b'k' => "Supported",
        b'l' => "Content-Length",
        b'm' => "Contact",
        b'o' => "Event",
        b's' => "Subject",
        b't' => "To",
        b'u' => "Allow-Events",
        b'v' => "Via",
        b'x' => "Session-Expires",
        _ => name,
    }
}

fn contact_expires(contact: &Address) -> Option<Duration> {
    seconds(contact.param("expires")?)
}

/// The leading digits, capped at 2³² − 1 so that adding them to a time cannot overflow.
fn seconds(text: &str) -> Option<Duration> {
    let digits = Some(split_digits(text).0).filter(|digits| !digits.is_empty())?;
    Some(Duration::from_secs(digits.parse().unwrap_or(u32::MAX).into()))
}

fn split_digits(text: &str) -> (&str, &str) {
    text.split_at(text.bytes().take_while(u8::is_ascii_digit).count())
}
