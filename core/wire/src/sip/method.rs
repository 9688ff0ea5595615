use std::fmt;

macro_rules! methods {
    ($($variant:ident $name:literal,)*) => {
        /// What a request asks for.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        pub enum Method {
            $(#[doc = concat!("`", $name, "`.")] $variant,)*
            /// Any other. It can only be refused, and its name stays in the `CSeq` header.
            Unknown,
        }

        impl Method {
            /// The method of this name, in any letter case.
            pub fn from_name(name: &str) -> Self {
                $(if name.eq_ignore_ascii_case($name) { return Self::$variant; })*
                Self::Unknown
            }

            /// Its name on the wire.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                    Self::Unknown => "UNKNOWN",
                }
            }
        }
    };
}

methods! {
    Ack "ACK",
    Bye "BYE",
    Cancel "CANCEL",
    Info "INFO",
    Invite "INVITE",
    Message "MESSAGE",
    Notify "NOTIFY",
    Options "OPTIONS",
    Prack "PRACK",
    Publish "PUBLISH",
    Refer "REFER",
    Register "REGISTER",
    Subscribe "SUBSCRIBE",
    Update "UPDATE",
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
