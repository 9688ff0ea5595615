//! Writes SIPp's XML, so that a flow reads like its figure in the standard.

use std::sync::atomic::{AtomicU32, Ordering};

use crate::handset::{PASSWORD, US};

/// Matches either end of a header's line.
const BREAK: &str = "[[:cntrl:]]";

/// What SIPp sends and expects under one Call-ID.
#[derive(Clone, Default)]
pub(super) struct Flow {
    /// The method, and a pattern, of the terminal's request that begins it.
    opening: Option<(&'static str, String)>,
    steps: Vec<Step>,
    cseq: u32,
    /// The variable `message{received}` holds the last message that came.
    received: u32,
}

#[derive(Clone)]
enum Step {
    Send {
        head: String,
        body: String,
    },
    Receive(String),
    /// SIPp aborts a call whose next message arrives during a check, so checks are deferred until
    /// the terminal is waiting for us.
    Check(String),
}

impl Flow {
    /// Begins with a request of the terminal's whose `Ptt-Extension` names `service`.
    pub(super) fn on(method: &'static str, service: &str) -> Self {
        let opening = Some((method, format!("^{method} .*{BREAK}Ptt-Extension: {service}")));
        Self { opening, ..Self::default() }.well_formed(method)
    }

    /// Begins with a request of the server's, from this number.
    pub(super) fn server_request(method: &str, from: &str) -> Self {
        Self::default().request(method, from)
    }

    pub(super) fn request(mut self, method: &str, from: &str) -> Self {
        self.cseq += 1;
        let cseq = self.cseq;
        self.send(format!(
            "{method} sip:{US}@[remote_ip]:[remote_port] SIP/2.0
             Via: SIP/2.0/UDP [local_ip]:[local_port];branch=z9hG4bK[pid]-{cseq}
             From: <sip:{from}@[local_ip]>;tag=sipp
             To: <sip:{US}@[local_ip]>[peer_tag_param]
             Call-ID: [call_id]
             CSeq: {cseq} {method}
             Contact: <sip:{from}@[local_ip]:[local_port]>
             Max-Forwards: 70"
        ))
    }

    /// Acknowledges the final response to the last request, an INVITE.
    pub(super) fn ack(mut self, from: &str) -> Self {
        self.cseq -= 1;
        self.request("ACK", from)
    }

    /// Ends the call that the terminal set up, just after its ACK.
    pub(super) fn bye(self) -> Self {
        let keep = |name| {
            let pattern = format!("{BREAK}{name}: ([^[:cntrl:]]*)");
            search(self.received, &pattern, &format!("line,{name}"))
        };
        let parties = nop("", &(keep("From") + &keep("To")));
        self.check(parties).send(format!(
            "BYE sip:{US}@[local_ip] SIP/2.0
                 Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
                 From: [$To]
                 To: [$From]
                 [last_Call-ID:]
                 CSeq: 1 BYE
                 Max-Forwards: 70"
        ))
    }

    pub(super) fn reply(self, status: &str) -> Self {
        self.reply_to(status, "[last_To:];tag=sipp")
    }

    /// Replies to a request whose `To` has our tag already.
    pub(super) fn reply_in_call(self, status: &str) -> Self {
        self.reply_to(status, "[last_To:]")
    }

    /// Adds a header to the message that is being sent.
    pub(super) fn with(mut self, name: &str, value: &str) -> Self {
        self.sending().0.push_str(&format!("\n{name}: {value}"));
        self
    }

    pub(super) fn with_extension(self, value: &str) -> Self {
        self.with("Ptt-Extension", value)
    }

    pub(super) fn with_body(mut self, content_type: &str, body: &str) -> Self {
        body.clone_into(self.sending().1);
        self.with("Content-Type", content_type)
    }

    pub(super) fn receive(self, method: &str) -> Self {
        self.take(&format!("request=\"{method}\""), "").well_formed(method)
    }

    /// Receives a request whose digest SIPp itself verifies.
    pub(super) fn receive_signed(self, method: &str) -> Self {
        let flag = fresh_name();
        let verify =
            format!(r#"<verifyauth assign_to="{flag}" username="{US}" password="{PASSWORD}"/>"#);
        self.take(&format!("request=\"{method}\""), &verify)
            .fail_unless(&flag, "a right digest")
            .well_formed(method)
    }

    pub(super) fn answered(mut self, status: u16) -> Self {
        self.steps.push(Step::Receive(r#"<recv response="100" optional="true"/>"#.into()));
        self.take(&format!("response=\"{status}\""), "").has("To", ".*;tag=[[:graph:]]+")
    }

    /// The last message received must match this regular expression.
    pub(super) fn matches(self, pattern: &str) -> Self {
        let flag = fresh_name();
        let test = nop("", &search(self.received, pattern, &flag));
        self.check(test).fail_unless(&flag, &pattern.replace(['[', ']'], ""))
    }

    /// The last message received must have a header whose whole value matches.
    pub(super) fn has(self, name: &str, pattern: &str) -> Self {
        let within_line = pattern.replace(".*", "[^[:cntrl:]]*");
        self.matches(&format!("{BREAK}{name}: ({within_line}){BREAK}"))
    }

    /// Its `Ptt-Extension` must name `service` first, and have each of these parameters.
    pub(super) fn has_extension(self, service: &str, parameters: &[&str]) -> Self {
        parameters
            .iter()
            .fold(self.has("Ptt-Extension", &format!("{service}(;.*)?")), |flow, it| {
                flow.has("Ptt-Extension", &format!(".*;{it}(;.*)?"))
            })
    }

    /// Notes in SIPp's log that every check so far has passed.
    pub(super) fn mark(self, name: &str) -> Self {
        self.check(nop("", &format!(r#"<log message="{name}"/>"#)))
    }

    /// A scenario that plays this flow once.
    pub(super) fn client(&self) -> String {
        scenario(&self.to_xml())
    }

    /// A scenario that plays, for each new Call-ID, the first of `flows` whose opening fits.
    pub(super) fn server(flows: &[Self]) -> String {
        let openings = || flows.iter().filter_map(|flow| flow.opening.as_ref());
        let methods = openings().map(|(method, _)| *method).collect::<Vec<_>>().join("|");
        let mut xml = recv(0, &format!(r#"request="{methods}" regexp_match="true""#), "");
        for (index, (_, pattern)) in openings().enumerate() {
            let fits = search(0, pattern, &format!("fits{index}"));
            xml += &nop(&format!(r#" test="fits{index}" next="{index}""#), &fits);
        }
        xml += &nop("", r#"<error message="No flow begins with [$message0]"/>"#);
        for (index, flow) in flows.iter().enumerate() {
            xml += &format!("\n<label id=\"{index}\"/>\n{}<nop next=\"end\"/>", flow.to_xml());
        }
        scenario(&(xml + "\n<label id=\"end\"/><nop/>"))
    }

    /// What RFC 3261, 8.1.1 and RFC 3581 ask of every request.
    fn well_formed(self, method: &str) -> Self {
        self.has("Via", "SIP/2.0/UDP 127.0.0.1:[0-9]+;branch=z9hG4bK[[:alnum:]]+;rport")
            .has("From", &format!("<sip:{US}@.*>;tag=[[:graph:]]+"))
            .has("CSeq", &format!("[0-9]+ {method}"))
            .has("Max-Forwards", "70")
            .has("Content-Length", "[0-9]+")
    }

    fn reply_to(self, status: &str, to: &str) -> Self {
        self.send(format!(
            "SIP/2.0 {status}\n[last_Via:]\n[last_From:]\n{to}\n[last_Call-ID:]\n[last_CSeq:]"
        ))
    }

    fn send(mut self, head: String) -> Self {
        self.steps.push(Step::Send { head, body: String::new() });
        self
    }

    fn take(mut self, what: &str, action: &str) -> Self {
        self.received += 1;
        self.steps.push(Step::Receive(recv(self.received, what, action)));
        self
    }

    fn check(mut self, xml: String) -> Self {
        self.steps.push(Step::Check(xml));
        self
    }

    /// An `error` ends SIPp at once.
    fn fail_unless(self, flag: &str, wanted: &str) -> Self {
        let (wanted, message) = (escape(wanted), self.received);
        let error = format!(r#"<error message="Wanted {wanted} in [$message{message}]"/>"#);
        self.check(nop(&format!(r#" condexec="{flag}" condexec_inverse="true""#), &error))
    }

    fn sending(&mut self) -> (&mut String, &mut String) {
        match self.steps.last_mut() {
            Some(Step::Send { head, body }) => (head, body),
            _ => panic!("no message is being sent"),
        }
    }

    fn to_xml(&self) -> String {
        let (mut xml, mut checks) = (String::new(), String::new());
        for step in &self.steps {
            match step {
                Step::Receive(receive) => xml += receive,
                Step::Check(check) => checks += check,
                Step::Send { head, body } => {
                    xml += &std::mem::take(&mut checks);
                    xml += &format!(
                        "<send><![CDATA[\n{head}\nContent-Length: [len]\n\n{body}]]></send>\n"
                    );
                }
            }
        }
        xml + &checks
    }
}

fn scenario(steps: &str) -> String {
    format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<scenario>\n{steps}\n</scenario>\n")
}

/// Keeps the message, for the checks that follow.
fn recv(message: u32, what: &str, action: &str) -> String {
    let keep = format!(r#"<ereg regexp=".*" search_in="msg" assign_to="message{message}"/>"#);
    format!("<recv {what}><action>{keep}{action}</action></recv>\n")
}

fn nop(attributes: &str, action: &str) -> String {
    format!("<nop{attributes}><action>{action}</action></nop>\n")
}

fn search(message: u32, pattern: &str, variables: &str) -> String {
    let (pattern, place) =
        (escape(pattern), format!(r#"search_in="var" variable="message{message}""#));
    format!(r#"<ereg regexp="{pattern}" {place} assign_to="{variables}"/>"#)
}

fn escape(text: &str) -> String {
    text.replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// SIPp never unsets a variable, so each check has its own.
fn fresh_name() -> String {
    static COUNT: AtomicU32 = AtomicU32::new(0);
    format!("check{}", COUNT.fetch_add(1, Ordering::Relaxed))
}
