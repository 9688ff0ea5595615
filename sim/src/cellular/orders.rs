//! Messages from terminals, and messages and orders to them (9.2.3, 9.2.6, 9.2.8 to 9.2.10).

use std::{collections::VecDeque, time::Instant};

use epoc_sip::ServerId;
use epoc_wire::{
    Number,
    directory::{
        GroupChange, REGROUP_CONTENT_TYPE, RegroupPage, RegroupResult, SERVER_URL_CONTENT_TYPE,
        encode_server_url,
    },
    location::Rule,
    message::{Content, ContentError},
    sip::{Extension, Method, Request, Response, Service},
};

use super::{Cellular, Label, dialogs::leg};
use crate::{
    Bearer, Event,
    network::{Answer, Body, Network, Order, OrderId, ReplyTo, ShortMessage},
};

/// How much of a regrouping goes in one page, so that it fits in one IP packet.
const PAGE_BYTES: usize = 600;
/// The size of the XML around one group's name.
const ENTRY_BYTES: usize = 90;

/// An order on its way to a terminal.
#[derive(Debug)]
pub(super) struct PendingOrder {
    user: Number,
    order: Order,
    /// The pages of a regrouping that are not sent yet.
    pages: VecDeque<RegroupPage>,
}

impl Cellular {
    /// Returns `None` if the response will be sent later.
    pub(super) fn handle_message(
        &mut self,
        net: &mut Network,
        now: Instant,
        id: ServerId,
        user: Number,
        request: &Request,
    ) -> Option<Response> {
        let extension = request.headers.extension();
        match (extension.service(), extension.number("GDN")) {
            (Some(Service::WorkingGroup), Some(group)) => {
                net.select_group(user, Bearer::Cellular, group);
                net.invite(leg(group, user));
                return Some(request.response(200));
            }
            (Some(Service::Message) | None, _) => {}
            _ => return Some(request.response(400)),
        }
        let message = match parse_message(user, request) {
            Ok(message) => message,
            Err(status) => return Some(message_response(request, status)),
        };
        self.sip.respond(now, id, message_response(request, 183));
        self.serial += 1;
        self.pending_messages.insert(self.serial, id);
        let tag = request.headers.from_tag();
        let radio_id = tag.and_then(|tag| tag.rsplit_once("-m")?.1.parse().ok());
        let reply_to = ReplyTo::Cellular { request_id: self.serial };
        net.submit_message(now, message, Some(request.headers.call_id()), radio_id, reply_to);
        None
    }

    /// Gives a message's sender its result.
    pub(crate) fn report(&mut self, now: Instant, request_id: u64, status: u16) {
        let Some(id) = self.pending_messages.remove(&request_id) else { return };
        if let Some(request) = self.sip.unanswered(id) {
            self.sip.respond(now, id, message_response(request, status));
        }
    }

    pub(crate) fn deliver(
        &mut self,
        net: &mut Network,
        now: Instant,
        id: OrderId,
        user: Number,
        order: Order,
    ) {
        let pages = match &order {
            Order::Regroup { changes, .. } => paginate(changes),
            _ => VecDeque::new(),
        };
        self.send_order(net, now, id, PendingOrder { user, order, pages });
    }

    pub(crate) fn cancel_order(&mut self, now: Instant, id: OrderId) {
        if self.orders.remove(&id).is_some() {
            self.sip.abandon(now, |label| *label == Label::Order(id));
        }
    }

    /// Handles the result of an order. `response` is `None` after a timeout.
    pub(super) fn handle_order_result(
        &mut self,
        net: &mut Network,
        now: Instant,
        id: OrderId,
        response: Option<&Response>,
    ) {
        let Some(pending) = self.orders.remove(&id) else { return };
        let answer = match (response, &pending.order) {
            (None, _) => Answer::Unreachable,
            (Some(Response { status: 432, .. }), Order::Challenge(_)) => Answer::OutOfSequence,
            (Some(response), _) if !response.is_success() => Answer::Refused(Some(response.status)),
            (Some(response), Order::Challenge(_)) => {
                Answer::Proof(response.headers.extension().hex("MSAuthCode").unwrap_or_default())
            }
            (Some(response), Order::Regroup { .. }) => {
                let results = RegroupResult::decode_list(&response.body).unwrap_or_default();
                let failed = results.iter().filter(|result| !result.succeeded);
                for group in failed.filter_map(|result| result.number.parse().ok()) {
                    net.cx.log.push(Event::RegroupFailed { user: pending.user, group });
                }
                if !pending.pages.is_empty() {
                    net.restart_order_timers(now, id);
                    return self.send_order(net, now, id, pending);
                }
                Answer::Accepted
            }
            (Some(_), _) => Answer::Accepted,
        };
        net.answered(now, id, Bearer::Cellular, answer);
    }

    fn send_order(
        &mut self,
        net: &mut Network,
        now: Instant,
        id: OrderId,
        mut pending: PendingOrder,
    ) {
        let (user, dispatcher) = (pending.user, net.cx.scenario.dispatcher);
        let (method, from) = match &pending.order {
            // A group's message comes from the group (9.2.6.2).
            Order::Message(message) if message.to != user => (Method::Message, message.to),
            Order::Message(message) => (Method::Message, message.from),
            Order::Challenge(_) => (Method::Notify, dispatcher),
            Order::Control { .. } | Order::KickOff(_) => (Method::Publish, dispatcher),
            _ => (Method::Message, dispatcher),
        };
        let Some((to, request)) = self.new_request(net, method, from, user) else {
            return net.answered(now, id, Bearer::Cellular, Answer::Unreachable);
        };
        let request = self.with_order(net, request, &mut pending);
        self.sip.send(now, to, request, Label::Order(id));
        if let Order::KickOff(cause) = pending.order {
            // Unbind now, because the terminal may register again before its response arrives.
            self.unbind(net, now, user, Some(cause));
        }
        self.orders.insert(id, pending);
    }

    fn with_order(&self, net: &Network, request: Request, pending: &mut PendingOrder) -> Request {
        let dialect = net.cx.scenario.dialect;
        let extension = |service| Extension::in_dialect(service, dialect);
        let (extension, body) = match &pending.order {
            Order::Control { order, token } => {
                return request.with_control(*order, token).with("Expires", 3600);
            }
            Order::Message(message) => {
                let is_group = message.to != pending.user;
                let extension = extension(Service::Message)
                    .with("MessageType", u8::from(is_group))
                    .with("e2ee", u8::from(message.content().is_none()))
                    .with_some("CallerMDN", is_group.then_some(message.from));
                let body = match &message.body {
                    Body::Clear(content) => content.encode(false),
                    Body::Encrypted { content_type, bytes } => {
                        (content_type.as_str(), bytes.clone())
                    }
                };
                (extension, Some(body))
            }
            Order::Regroup { replace, .. } => (
                extension(Service::Regroup).with("UpdType", u8::from(!replace)),
                pending.pages.pop_front().map(|page| (REGROUP_CONTENT_TYPE, page.encode())),
            ),
            Order::InfoUpdate => {
                let url = self.addresses.config_url.as_deref();
                let body = url.map(|url| (SERVER_URL_CONTENT_TYPE, encode_server_url(url)));
                (extension(Service::InfoUpdate), body)
            }
            Order::PullPosition => (extension(Service::LocationPull), None),
            Order::LocationRule(rule) => (
                extension(Service::LocationRule).with("UpdType", 0),
                rule.map(|rule| (Rule::CONTENT_TYPE, rule.encode(dialect))),
            ),
            Order::Challenge(issued) => {
                (extension(Service::SystemAuth).with_challenge(issued.challenge(), false), None)
            }
            Order::KickOff(cause) => (extension(Service::KickOff).with_cause(*cause), None),
        };
        let request = request.with_extension(&extension);
        match body {
            Some((content_type, bytes)) => request.with_body(content_type, bytes),
            None => request,
        }
    }
}

/// The error is the SIP status with which to reject the request.
fn parse_message(from: Number, request: &Request) -> Result<ShortMessage, u16> {
    let to = request.uri.number().or_else(|| request.headers.to()?.number()).ok_or(404_u16)?;
    let content_type = request.headers.get("Content-Type").unwrap_or_default();
    if request.headers.extension().integer::<u8>("e2ee").is_some_and(|e2ee| e2ee != 0) {
        let (content_type, bytes) = (content_type.to_owned(), request.body.clone());
        return Ok(ShortMessage { from, to, body: Body::Encrypted { content_type, bytes } });
    }
    match Content::decode(content_type, &request.body, false) {
        Ok(content) => Ok(ShortMessage { from, to, body: Body::Clear(content) }),
        Err(ContentError::UnsupportedType(_)) => Err(415),
        Err(_) => Err(400),
    }
}

fn message_response(request: &Request, status: u16) -> Response {
    request.response(status).with_extension(&Extension::new(Service::Message))
}

fn paginate(changes: &[GroupChange]) -> VecDeque<RegroupPage> {
    let (mut pages, mut page, mut size) = (Vec::new(), Vec::new(), 0);
    for change in changes {
        let bytes = match change {
            GroupChange::Add(entry) | GroupChange::Rename(entry) => ENTRY_BYTES + entry.name.len(),
            GroupChange::Remove(_) => ENTRY_BYTES,
        };
        if size > 0 && size + bytes > PAGE_BYTES {
            pages.push(std::mem::take(&mut page));
            size = 0;
        }
        size += bytes;
        page.push(change.clone());
    }
    pages.push(page);
    let count = pages.len();
    (1..).zip(pages).map(|(number, changes)| RegroupPage::new(number, count, changes)).collect()
}
