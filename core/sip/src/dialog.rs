use std::time::Duration;

use epoc_wire::sip::{Address, Credentials, Headers, Method, Request, Response, Uri};
use fastrand::Rng;

/// The dialog state at one end of a call (RFC 3261 section 12).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Dialog {
    call_id: String,
    local: Address,
    remote: Address,
    target: Uri,
    routes: Vec<Address>,
    local_cseq: u32,
    remote_cseq: Option<u32>,
    we_called: bool,
}

/// A request is older than one that the dialog has seen: answer it with 500.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the request is older than one already seen in this dialog")]
pub struct OutOfOrder;

impl Dialog {
    /// The dialog that a 2xx to our INVITE sets up.
    pub fn from_response(invite: &Request, response: &Response) -> Self {
        let (local, mut remote) = parties(invite);
        if let Some(tag) = response.headers.to_tag() {
            remote = remote.with_tag(&tag);
        }
        let mut routes: Vec<_> = response.headers.addresses("Record-Route").collect();
        routes.reverse();
        Self {
            call_id: invite.headers.call_id().to_owned(),
            local,
            remote,
            target: contact(&response.headers).unwrap_or_else(|| invite.uri.clone()),
            routes,
            local_cseq: invite.cseq(),
            remote_cseq: None,
            we_called: true,
        }
    }

    /// The dialog that we set up by accepting their INVITE with [`response`](Self::response).
    ///
    /// If the INVITE already has a `To` tag, that is kept in place of `tag`.
    pub fn from_request(invite: &Request, tag: &str) -> Self {
        let (remote, local) = parties(invite);
        Self {
            call_id: invite.headers.call_id().to_owned(),
            local: if local.tag().is_some() { local } else { local.with_tag(tag) },
            target: contact(&invite.headers).unwrap_or_else(|| remote.uri.clone()),
            remote,
            routes: invite.headers.addresses("Record-Route").collect(),
            local_cseq: 0,
            remote_cseq: Some(invite.cseq()),
            we_called: false,
        }
    }

    /// Its Call-ID.
    pub fn call_id(&self) -> &str {
        &self.call_id
    }

    /// Our address and tag.
    pub fn local(&self) -> &Address {
        &self.local
    }

    /// Their address and tag.
    pub fn remote(&self) -> &Address {
        &self.remote
    }

    /// Whether a request of theirs belongs to it. A BYE need not have a `To` tag (9.2.12).
    pub fn matches(&self, request: &Request) -> bool {
        let headers = &request.headers;
        headers.call_id() == self.call_id
            && headers.from_tag().as_deref() == self.remote.tag()
            && match headers.to_tag() {
                Some(tag) => Some(&*tag) == self.local.tag(),
                None => request.method == Method::Bye,
            }
    }

    /// Checks the CSeq of a request that [`matches`](Self::matches), and records it and any new `Contact`.
    pub fn handle_request(&mut self, request: &Request) -> Result<(), OutOfOrder> {
        if matches!(request.method, Method::Ack | Method::Cancel) {
            return Ok(());
        }
        if Some(request.cseq()) < self.remote_cseq {
            return Err(OutOfOrder);
        }
        self.remote_cseq = Some(request.cseq());
        self.refresh_target(&request.headers);
        Ok(())
    }

    /// Handles the response to our request in this dialog. It records any new `Contact`, and the
    /// request's CSeq, which a retry after a challenge has raised.
    pub fn handle_response(&mut self, request: &Request, response: &Response) {
        // After a challenge, the next CSeq is reserved for the retry with credentials.
        let challenged = matches!(response.status, 401 | 407);
        self.local_cseq = self.local_cseq.max(request.cseq().saturating_add(challenged.into()));
        if response.is_success() {
            self.refresh_target(&response.headers);
        }
    }

    /// Our next request in it. A re-INVITE needs a `Contact` added.
    pub fn request(&mut self, method: Method) -> Request {
        self.local_cseq = self.local_cseq.saturating_add(1);
        self.build(method, self.local_cseq)
    }

    /// Our response to a request of theirs, with our tag. A 2xx to an INVITE needs a `Contact` added.
    pub fn response(&self, request: &Request, status: u16) -> Response {
        request.response(status).with_to_tag(self.local.tag().unwrap_or_default())
    }

    /// How long to wait before trying a re-INVITE again after a 491 (RFC 3261, 14.1).
    pub fn glare_delay(&self, rng: &mut Rng) -> Duration {
        Duration::from_millis(10 * rng.u64(if self.we_called { 210..=400 } else { 0..=200 }))
    }

    /// The ACK of a 2xx to `invite`, with its credentials (RFC 3261, 13.2.2.4).
    pub(crate) fn ack(invite: &Request, response: &Response) -> Request {
        let mut dialog = Self::from_response(invite, response);
        if invite.headers.to_tag().is_some() {
            // A re-INVITE cannot change the route set, so its ACK uses the re-INVITE's own routes.
            dialog.routes = invite.headers.addresses("Route").collect();
            // A last route with no `lr` is the remote target, which was put there for a strict router.
            if dialog.routes.last().is_some_and(|last| !last.uri.is_loose_router()) {
                dialog.routes.pop();
                dialog.routes.insert(0, Address::new(invite.uri.clone()));
            }
        }
        let mut ack = dialog.build(Method::Ack, invite.cseq());
        Credentials::HEADERS.iter().for_each(|name| ack.headers.copy_from(&invite.headers, name));
        ack
    }

    fn refresh_target(&mut self, headers: &Headers) {
        let method = headers.cseq().map(|cseq| cseq.method);
        if let (Some(Method::Invite | Method::Update), Some(target)) = (method, contact(headers)) {
            self.target = target;
        }
    }

    fn build(&self, method: Method, cseq: u32) -> Request {
        let (mut uri, mut routes) = (self.target.clone(), self.routes.clone());
        // A strict router goes in the Request-URI, and the target becomes the last route.
        if routes.first().is_some_and(|first| !first.uri.is_loose_router()) {
            let router = routes.remove(0).uri;
            routes.push(Address::new(std::mem::replace(&mut uri, router)));
        }
        let mut request = Request::new(method, uri, &self.local, &self.remote, &self.call_id, cseq);
        routes.iter().for_each(|route| request.headers.push("Route", route));
        request
    }
}

/// `From` and `To`, which every request that was parsed or built has.
fn parties(request: &Request) -> (Address, Address) {
    let or_uri = |address: Option<_>| address.unwrap_or_else(|| Address::new(request.uri.clone()));
    (or_uri(request.headers.from()), or_uri(request.headers.to()))
}

fn contact(headers: &Headers) -> Option<Uri> {
    headers.contact().map(|contact| contact.uri)
}
