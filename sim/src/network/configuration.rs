//! The user configuration (9.2.3).

use std::{net::SocketAddr, time::Duration};

use epoc_wire::{Number, directory::UserConfiguration};

use super::Network;

/// The longest `HeartBeatLifeTime2` (table 13).
const SLOW_NETWORK_LIMIT: Duration = Duration::from_secs(60);

impl Network {
    /// The document for `user`, whose positions go to `location_server`.
    pub(crate) fn configuration(
        &self,
        user: Number,
        location_server: SocketAddr,
    ) -> Option<Vec<u8>> {
        let (scenario, subscriber) = (&self.cx.scenario, self.cx.roster.get(user)?);
        let others = scenario.users.iter().filter(|other| other.number != user);
        let contacts = others.map(|other| (other.number, other.name.clone()));
        let configuration = UserConfiguration {
            number: Some(user),
            name: Some(subscriber.user.name.clone()).filter(|name| !name.is_empty()),
            may_call: Some(subscriber.user.may_call),
            may_locate: Some(subscriber.user.may_locate),
            location_period: Some(scenario.location_period).filter(|period| !period.is_zero()),
            location_server: Some((location_server.ip().to_string(), location_server.port())),
            heartbeat_period: Some(scenario.heartbeat),
            slow_network_heartbeat_period: Some(scenario.heartbeat.min(SLOW_NETWORK_LIMIT)),
            groups: subscriber.groups.clone(),
            contacts: contacts
                .chain([(scenario.dispatcher, scenario.dispatcher_name.clone())])
                .collect(),
            statuses: scenario.statuses.clone(),
        };
        Some(configuration.encode(scenario.dialect))
    }
}
