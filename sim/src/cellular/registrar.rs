//! Registration and the heartbeat (9.2.1, 9.2.2).

use std::{net::SocketAddr, time::Instant};

use epoc_wire::{
    Cause, Number,
    directory::group_checksum,
    sip::{Address, Extension, Request, Response, Service, Uri},
};

use super::{ALLOW, Cellular, Timer, refusal};
use crate::{Bearer, Event, network::Network};

#[derive(Debug)]
pub(super) struct Binding {
    /// Where its last request came from.
    pub(super) address: SocketAddr,
    pub(super) contact: Uri,
}

impl Cellular {
    pub(super) fn register(
        &mut self,
        net: &mut Network,
        now: Instant,
        user: Number,
        request: &Request,
        address: SocketAddr,
    ) -> Response {
        let bearer = Bearer::Cellular;
        let outcome = match net.cx.roster.user(user) {
            Some(_) => self.authenticate(net, user, request),
            None => Err(refusal(request, 404, Service::Register, Cause::IllegalUser)),
        };
        let authenticated = match outcome {
            Ok(authenticated) => authenticated,
            Err(response) => {
                if let Some(cause) = response.headers.extension().cause() {
                    net.cx.log.push(Event::RegistrationRefused { user, bearer, cause });
                }
                return response;
            }
        };
        let longest = net.cx.scenario.expires;
        let expires = request.headers.expires().map_or(longest, |asked| asked.min(longest));
        let mut response = request.response(200).with("Expires", expires.as_secs());
        let mut extension = Extension::new(Service::Register);
        if expires.is_zero() {
            self.unbind(net, now, user, Some(Cause::Deregistration));
        } else {
            let contact = request.headers.contact().map_or(Uri::at(user, address), |it| it.uri);
            let listed = Address::new(contact.clone()).with_param("expires", expires.as_secs());
            response = response.with("Contact", listed);
            self.terminals.entry(user).or_default().binding = Some(Binding { address, contact });
            self.timers.set(Timer::Expiry(user), now + expires);
            net.register(user, bearer, authenticated.auth);
            extension = accept_registration(net, user, &request.headers.extension());
            self.check_dialogs(now, user);
            self.invite_late(net, now, user);
        }
        if let Some(code) = authenticated.confirmation {
            extension = extension.with_hex("TSConfCode", &code);
        }
        response.with_extension(&extension)
    }

    pub(super) fn heartbeat(
        &mut self,
        net: &mut Network,
        now: Instant,
        user: Number,
        request: &Request,
    ) -> Response {
        let is_missing = |it: &super::Terminal| {
            it.media.is_none() && (it.missed_call || !it.sessions.is_empty())
        };
        if self.terminals.get(&user).is_some_and(is_missing) {
            self.invite_late(net, now, user);
        }
        let lifetime = net.cx.scenario.heartbeat.as_secs();
        let extension = Extension::new(Service::Heartbeat).with("LifeTime", lifetime);
        request.response(200).with_extension(&extension).with("Allow", ALLOW)
    }

    /// Ends the terminal's calls and its registration. With no `cause`, no BYE is sent.
    pub(crate) fn unbind(
        &mut self,
        net: &mut Network,
        now: Instant,
        user: Number,
        cause: Option<Cause>,
    ) {
        self.end_sessions(net, now, user, cause, |_| true);
        self.terminals.entry(user).and_modify(|terminal| terminal.binding = None);
        self.timers.stop(Timer::Expiry(user));
        net.unregister(user, Bearer::Cellular);
    }
}

/// Records the working group, and builds the `Ptt-Extension` of the 200, which says whether the
/// terminal's group list is up to date.
fn accept_registration(net: &mut Network, user: Number, asked: &Extension) -> Extension {
    if let Some(group) = asked.number("AttachGrp") {
        net.select_group(user, Bearer::Cellular, group);
    }
    let extension = Extension::new(Service::Register);
    let Some(subscriber) = net.cx.roster.get(user) else { return extension };
    let working_group = net.cx.roster.presence(user, Bearer::Cellular).working_group;
    let checksum = group_checksum(&subscriber.groups, working_group);
    let is_current = asked.text("GrpUpCkm").is_some_and(|it| it.eq_ignore_ascii_case(&checksum));
    let name = Some(&subscriber.user.name).filter(|name| !name.is_empty());
    extension.with_some("NAME", name).with("GrpUpdate", u8::from(!is_current))
}
