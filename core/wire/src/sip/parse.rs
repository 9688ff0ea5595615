use std::borrow::Cow;

use super::{
    Headers, Message, Method, Request, Response, Uri,
    message::content_length,
    params::{cut, is_token, strip_prefix_in_any_case},
};

/// The most bytes in a message: more than UDP can carry.
pub const MAX_MESSAGE: usize = 65_535;
/// The most headers in a message.
pub const MAX_HEADERS: usize = 1024;

/// A datagram is not a usable SIP message.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{fault}")]
pub struct ParseError {
    /// What is wrong with it.
    pub fault: Fault,
    /// The refusal to send back, if it is a request and enough of it could be read.
    pub response: Option<Response>,
}

/// What is wrong with a datagram.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    /// It is blank. This is a NAT keep-alive, not an error by the sender.
    #[error("a keep-alive, with no message in it")]
    KeepAlive,
    /// It is longer than [`MAX_MESSAGE`].
    #[error("longer than {MAX_MESSAGE} bytes")]
    TooLong,
    /// It has more than [`MAX_HEADERS`].
    #[error("more than {MAX_HEADERS} headers")]
    TooManyHeaders,
    /// Its first line is not that of a request or a response.
    #[error("not a SIP message")]
    NotSip,
    /// It is a request in another version of SIP.
    #[error("not version 2.0 of SIP")]
    Version,
    /// A line is not a header, or the datagram ends in the middle of one.
    #[error("a header line is malformed or cut off")]
    HeaderLine,
    /// This mandatory part is missing or cannot be read.
    #[error("{0} is missing or malformed")]
    Part(&'static str),
}

impl From<Fault> for ParseError {
    fn from(fault: Fault) -> Self {
        Self { fault, response: None }
    }
}

impl Message {
    /// Reads one datagram.
    pub fn parse(datagram: &[u8]) -> Result<Self, ParseError> {
        if datagram.len() > MAX_MESSAGE {
            return Err(Fault::TooLong.into());
        }
        let start = datagram.iter().position(|&byte| byte != 0 && !byte.is_ascii_whitespace());
        let mut rest = &datagram[start.ok_or(Fault::KeepAlive)?..];
        let first = next_line(&mut rest).ok_or(Fault::NotSip)?;
        let first = first.trim_start_matches('\u{feff}').trim_end().replace('\t', " ");
        match strip_prefix_in_any_case(&first, "SIP/2.0") {
            Some(status) => Ok(Self::Response(response(status, rest)?)),
            None => request(&first, rest).map(Self::Request),
        }
    }
}

fn response(status: &str, mut rest: &[u8]) -> Result<Response, Fault> {
    let status = status.trim_start().split(|c: char| !c.is_ascii_digit()).next();
    let status = status.and_then(|digits| digits.parse().ok());
    let status = status.filter(|code| (100..700).contains(code)).ok_or(Fault::Part("status"))?;
    let (headers, fault) = headers(&mut rest);
    fault.map_or(Ok(()), Err)?;
    headers.cseq().ok_or(Fault::Part("CSeq"))?;
    Ok(Response { status, body: body(&headers, rest).to_vec(), headers })
}

fn request(first: &str, mut rest: &[u8]) -> Result<Request, ParseError> {
    let (method, target) = cut(first, ' ');
    let (uri, version) = target.rsplit_once(' ').unwrap_or(("", target));
    let version = strip_prefix_in_any_case(version, "SIP/").filter(|_| is_token(method));
    let (method, version) = (Method::from_name(method), version.ok_or(Fault::NotSip)?);
    let (headers, fault) = headers(&mut rest);
    let fault = (version != "2.0").then_some(Fault::Version).or(fault);
    let fault = match (fault.or_else(|| missing(&headers, method)), Uri::parse(uri)) {
        (None, Some(uri)) => {
            return Ok(Request { method, uri, body: body(&headers, rest).to_vec(), headers });
        }
        (fault, _) => fault.unwrap_or(Fault::Part("Request-URI")),
    };
    let status = match fault {
        Fault::Version => 505,
        Fault::TooManyHeaders => 513,
        _ => 400,
    };
    // The sender needs `Via` and `CSeq` to match the response to its request.
    let answerable =
        method != Method::Ack && ["Via", "CSeq"].iter().all(|n| headers.get(n).is_some());
    Err(ParseError { fault, response: answerable.then(|| Response::answering(&headers, status)) })
}

fn missing(headers: &Headers, method: Method) -> Option<Fault> {
    [
        ("Via", headers.get("Via").is_some()),
        ("From", headers.from().is_some()),
        ("To", headers.to().is_some()),
        ("Call-ID", !headers.call_id().is_empty()),
        ("CSeq", headers.cseq().is_some_and(|cseq| cseq.method == method)),
    ]
    .into_iter()
    .find_map(|(name, present)| (!present).then_some(Fault::Part(name)))
}

/// Continues after a bad line, because the other headers are needed for the error response.
fn headers(rest: &mut &[u8]) -> (Headers, Option<Fault>) {
    let mut lines: Vec<(String, String)> = Vec::new();
    let mut fault = None;
    while !rest.is_empty() {
        let Some(line) = next_line(rest) else {
            fault = Some(Fault::HeaderLine);
            break;
        };
        if line.is_empty() {
            break;
        }
        let header = line.split_once(':').filter(|(name, _)| is_token(name.trim_end()));
        if let Some((name, value)) = header {
            if lines.len() == MAX_HEADERS {
                fault = Some(Fault::TooManyHeaders);
                break;
            }
            lines.push((name.trim_end().to_owned(), value.trim().to_owned()));
        } else if let Some((_, value)) = lines.last_mut().filter(|(_, v)| continues(v, &line)) {
            value.extend([" ", line.trim()]);
        } else {
            fault = Some(Fault::HeaderLine);
        }
    }
    let mut headers = Headers::default();
    lines.iter().for_each(|(name, value)| headers.push(name, value));
    (headers, fault)
}

/// Whether `line` continues the previous header: it is indented, or it follows a separator as in
/// 9.2.1 and 9.2.7.
fn continues(value: &str, line: &str) -> bool {
    line.starts_with([' ', '\t']) || value.is_empty() || value.ends_with([',', ';', '='])
}

fn next_line<'a>(rest: &mut &'a [u8]) -> Option<Cow<'a, str>> {
    let end = rest.iter().position(|&byte| byte == b'\n')?;
    let line = &rest[..end];
    *rest = &rest[end + 1..];
    let line = line.strip_suffix(b"\r").unwrap_or(line);
    Some(
        str::from_utf8(line).map_or_else(
            |_| encoding_rs::GB18030.decode_without_bom_handling(line).0,
            Cow::Borrowed,
        ),
    )
}

/// Bytes past `Content-Length` are dropped (RFC 3261, 18.3). They are kept if the sender clearly
/// miscounted the whole body: in characters, in UTF-16 units, or with each CRLF as one byte.
fn body<'a>(headers: &Headers, rest: &'a [u8]) -> &'a [u8] {
    let Some(length) = content_length(headers).filter(|&length| length < rest.len()) else {
        return rest;
    };
    let line_ends = rest.windows(2).filter(|pair| pair == b"\r\n").count();
    let charset = headers.content_type().and_then(|content| content.charset);
    let miscounts = [
        str::from_utf8(rest).ok().map(|text| text.chars().count()),
        charset.filter(|name| name.contains("16")).map(|_| rest.len() / 2),
        Some(rest.len() - line_ends),
    ];
    let is_padding = rest[length..].iter().all(|byte| b"\r\n\0".contains(byte));
    if !is_padding && miscounts.contains(&Some(length)) { rest } else { &rest[..length] }
}
