use epoc_engine::settings::Password;

/// A SASL mechanism.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mechanism {
    /// RFC 2831, which 5.1.1 recommends.
    DigestMd5,
    /// RFC 7677.
    ScramSha256,
    /// RFC 5802.
    ScramSha1,
    /// RFC 4616. It sends the password itself, so it is used only under TLS.
    Plain,
}

impl Mechanism {
    /// All of them, in the order in which they are preferred by default.
    pub const ALL: [Self; 4] = [Self::DigestMd5, Self::ScramSha256, Self::ScramSha1, Self::Plain];

    /// Its name in SASL.
    pub fn name(self) -> &'static str {
        match self {
            Self::DigestMd5 => "DIGEST-MD5",
            Self::ScramSha256 => "SCRAM-SHA-256",
            Self::ScramSha1 => "SCRAM-SHA-1",
            Self::Plain => "PLAIN",
        }
    }

    pub(crate) fn is_usable(self, password: &Password, is_secure: bool) -> bool {
        match self {
            Self::DigestMd5 => true,
            // Without SASLprep, RFC 5802, 2.2 allows only ASCII passwords.
            Self::ScramSha256 | Self::ScramSha1 => password.0.is_ascii(),
            Self::Plain => is_secure,
        }
    }
}
