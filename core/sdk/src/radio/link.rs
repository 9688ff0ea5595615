//! Where the reference driver finds its module.

use std::{fmt, str::FromStr};

/// PCM voice takes about 172,000 baud each way, so the usual 115,200 is too slow.
const DEFAULT_BAUD: u32 = 460_800;
const MIN_BAUD: u32 = 9600;

/// `serial:PATH[:BAUD]` or `tcp:HOST:PORT`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Link {
    Serial { path: String, baud: u32 },
    Tcp { host: String, port: u16 },
}

/// The text is not a [`Link`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not a radio link: {advice}")]
pub(crate) struct LinkError {
    text: String,
    advice: &'static str,
}

impl Link {
    fn serial(place: &str) -> Result<Self, &'static str> {
        if !cfg!(feature = "serial") {
            return Err("this build has no serial ports; turn on the `serial` feature");
        }
        // A path under /dev/serial/by-path has colons of its own.
        let (path, baud) = match place.rsplit_once(':') {
            Some((path, baud)) if baud.trim().bytes().all(|byte| byte.is_ascii_digit()) => {
                (path.trim(), baud.trim().parse().ok().filter(|&baud| baud >= MIN_BAUD))
            }
            _ => (place, Some(DEFAULT_BAUD)),
        };
        if path.is_empty() {
            return Err("name the port, as in \"serial:/dev/ttyUSB0\"");
        }
        let baud = baud.ok_or("the baud rate must be 9600 or more, such as 460800")?;
        Ok(Self::Serial { path: path.to_owned(), baud })
    }

    fn tcp(place: &str) -> Result<Self, &'static str> {
        const ADVICE: &str =
            "give a host and a port, as in \"tcp:127.0.0.1:7000\" or \"tcp:[::1]:7000\"";
        let (host, port) = place.trim_start_matches("//").rsplit_once(':').ok_or(ADVICE)?;
        let port = port.trim().parse().ok().filter(|&port| port != 0).ok_or(ADVICE)?;
        let bracketed = host.strip_prefix('[').and_then(|host| host.strip_suffix(']'));
        let host = bracketed.or((!host.contains(':')).then_some(host.trim()));
        Ok(Self::Tcp { host: host.filter(|host| !host.is_empty()).ok_or(ADVICE)?.to_owned(), port })
    }
}

impl FromStr for Link {
    type Err = LinkError;

    fn from_str(text: &str) -> Result<Self, LinkError> {
        let (kind, place) = text.split_once(':').unwrap_or((text, ""));
        match kind.trim().to_ascii_lowercase().as_str() {
            "serial" => Self::serial(place.trim()),
            "tcp" => Self::tcp(place.trim()),
            _ => Err("write \"serial:PATH\", \"serial:PATH:BAUD\" or \"tcp:HOST:PORT\""),
        }
        .map_err(|advice| LinkError { text: text.chars().take(200).collect(), advice })
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Serial { path, baud } => write!(f, "serial:{path}:{baud}"),
            Self::Tcp { host, port } if host.contains(':') => write!(f, "tcp:[{host}]:{port}"),
            Self::Tcp { host, port } => write!(f, "tcp:{host}:{port}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> String {
        text.parse::<Link>().map_or_else(|error| error.to_string(), |link| link.to_string())
    }

    #[test]
    fn tcp_links_need_a_host_and_a_port() {
        assert_eq!(read(" TCP://radio.local:7000 "), "tcp:radio.local:7000");
        assert_eq!(read("tcp:[::1]:7000"), "tcp:[::1]:7000");
        for text in ["tcp", "tcp:radio", "tcp::7000", "tcp:radio:0", "tcp:a:65536", "tcp:::1"] {
            assert!(read(text).contains("give a host and a port"), "{text}");
        }
        assert!(read("/dev/ttyS1").contains("write \"serial:PATH\""));
    }

    #[test]
    #[cfg(feature = "serial")]
    fn serial_links_may_state_a_rate() {
        assert_eq!(read("serial:/dev/ttyS1"), "serial:/dev/ttyS1:460800");
        assert_eq!(read("serial:/dev/ttyS1:921600"), "serial:/dev/ttyS1:921600");
        assert_eq!(read("serial:/dev/usb-0:1:1.0-port0"), "serial:/dev/usb-0:1:1.0-port0:460800");
        assert!(read("serial:/dev/ttyS1:0").contains("baud rate"));
        assert!(read("serial:").contains("name the port"));
    }
}
