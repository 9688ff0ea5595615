//! When to fetch the user configuration, and from where (9.2.3.1, 9.2.3.2).

use std::time::{Duration, Instant};

use epoc_wire::directory::{check_server_url, configuration_url};

use crate::{
    context::Context,
    event::Part,
    io::{Fetched, Task, Ticket},
    stored::Directory,
    time::backoff,
};

const FIRST_RETRY: Duration = Duration::from_secs(2);
const LONGEST_RETRY: Duration = Duration::from_secs(600);

#[derive(Default)]
pub(super) struct Fetcher {
    /// The URL to fetch next, and when.
    wanted: Option<(String, Instant)>,
    in_flight: Option<(Ticket, String)>,
    /// A regrouping has come since the fetch began, so its document may be out of date.
    is_outdated: bool,
    failures: u32,
}

impl Fetcher {
    /// Fetches from `named` if that URL is allowed, else from the configured or stored one. Returns
    /// false if no URL is known and none was refused.
    pub(super) fn request(&mut self, cx: &mut Context, named: Option<String>) -> bool {
        let config_url = cx.settings.config_url.clone();
        let (host, standby) = (cx.settings.host.clone(), cx.settings.standby.clone());
        let check = |url: &String| {
            let against = |host| check_server_url(url, host, config_url.as_deref());
            standby.iter().fold(against(&host), |result, server| result.or(against(&server.host)))
        };
        let refused = named.as_ref().and_then(|url| check(url).err());
        if let Some(error) = &refused {
            cx.report(Part::Directory, error.to_string());
        }
        let stored = cx.directory.as_ref().and_then(|directory| directory.url.clone());
        let base = named
            .filter(|_| refused.is_none())
            .or_else(|| config_url.clone())
            .or(stored.filter(|url| check(url).is_ok()));
        let Some(base) = base else { return refused.is_some() };
        self.wanted = Some((configuration_url(&base, cx.settings.number), cx.now));
        self.failures = 0;
        self.handle_timeout(cx);
        true
    }

    /// The network is back, so a retry need not wait.
    pub(super) fn retry_now(&mut self, cx: &mut Context) {
        if let Some((_, at)) = &mut self.wanted {
            *at = cx.now;
        }
    }

    pub(super) fn invalidate_fetch_in_flight(&mut self) {
        self.is_outdated = self.in_flight.is_some();
    }

    pub(super) fn handle_fetched(
        &mut self,
        cx: &mut Context,
        ticket: Ticket,
        fetched: Fetched,
    ) -> Option<Directory> {
        let (_, url) = self.in_flight.take_if(|(in_flight, _)| *in_flight == ticket)?;
        if std::mem::take(&mut self.is_outdated) {
            self.wanted.get_or_insert((url, cx.now));
            return None;
        }
        let (message, transient) = match fetched {
            Fetched::Unchanged => return None,
            Fetched::Changed(configuration, etag) => match configuration.number {
                Some(owner) if owner != cx.settings.number => {
                    (format!("it is the configuration of {owner}"), false)
                }
                _ => {
                    let configuration = configuration.into();
                    return Some(Directory { configuration, url: Some(url), etag });
                }
            },
            Fetched::Failed { message, transient } => (message, transient),
        };
        cx.report(Part::Directory, format!("the user configuration was not updated: {message}"));
        if transient {
            let wait = cx.jittered(backoff(FIRST_RETRY, self.failures, LONGEST_RETRY));
            self.failures = self.failures.saturating_add(1);
            self.wanted.get_or_insert((url, cx.after(wait)));
        }
        None
    }

    pub(super) fn next_fetch(&self) -> Option<Instant> {
        self.wanted.as_ref().filter(|_| self.in_flight.is_none()).map(|(_, at)| *at)
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context) {
        if cx.is_due(self.next_fetch())
            && let Some((url, _)) = self.wanted.take()
        {
            let held = cx.directory.as_ref().filter(|held| held.url.as_ref() == Some(&url));
            let task =
                Task::Fetch { url: url.clone(), etag: held.and_then(|held| held.etag.clone()) };
            self.in_flight = Some((cx.start(task), url));
        }
    }
}
