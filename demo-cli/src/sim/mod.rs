//! `epoc sim`

mod folder;
mod grammar;
mod words;

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr},
    path::PathBuf,
    sync::{
        Arc, Weak,
        mpsc::{self, Receiver},
    },
    thread,
    time::Duration,
};

use epoc_sim::{Event, Scenario, Server, ServerError};
use serde_json::json;

use self::{folder::Folder, grammar::GRAMMAR};
use crate::{
    console::{self, AtEndOfInput, Console, Printer},
    failure::Failure,
};

const SIP_PORT: u16 = 5060;
/// The minimum time between two writes of the tracks file.
const TRACKS_PERIOD: Duration = Duration::from_secs(1);

/// Runs a simulated ePoC server and ePDT network, as a test system: dispatcher's actions on standard input
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  epoc sim                               # then type `help` for the actions
  epoc sim --loss 5% --delay 80 --jitter 40
  epoc sim --scenario drill.toml --listen 192.168.1.20:5060 --json")]
pub(crate) struct Args {
    /// Users, groups, timers and a script, in TOML. The default has ten users in two groups
    #[arg(long, value_name = "FILE")]
    scenario: Option<PathBuf>,
    /// The address for SIP; the next four ports are used too. With port 0, the system chooses
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:5060", value_parser = address)]
    listen: SocketAddr,
    /// Where to write the terminals' configurations, the CA and the tracks
    #[arg(long, value_name = "DIR", default_value = "epoc-sim")]
    out: PathBuf,
    /// Read and write one JSON object a line, instead of words
    #[arg(long)]
    json: bool,
    /// The share of cellular datagrams to lose, each way: 0.05 or 5%
    #[arg(long, value_name = "SHARE", value_parser = share)]
    loss: Option<f64>,
    /// Delay each datagram by this long
    #[arg(long, value_name = "MS", value_parser = milliseconds)]
    delay: Option<Duration>,
    /// Delay each by up to this much more
    #[arg(long, value_name = "MS", value_parser = milliseconds)]
    jitter: Option<Duration>,
    /// The seed of that loss and jitter
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

pub(crate) fn run(args: Args) -> Result<(), Failure> {
    let console = Console::open(GRAMMAR, args.json, AtEndOfInput::Continue)?;
    let server = Arc::new(Server::start(args.scenario()?, args.listen).map_err(explain)?);
    let folder = Folder::create(&args.out)?;
    let configs = folder.write_configurations(&server)?;
    folder.write_tracks(&server)?;
    let printer = console.printer();
    announce(&printer, &server, &configs);

    let (moved, movements) = mpsc::sync_channel(1);
    let (weak, tracks) = (Arc::downgrade(&server), folder.clone());
    console::spawn("tracks", move || write_tracks_on_change(&movements, &weak, &tracks))?;
    let events = server.events();
    let reporter = console::spawn("events", move || {
        for event in events {
            printer.event(&event, || words::event(&event));
            if matches!(event, Event::Position { valid: true, .. }) {
                let _ = moved.try_send(());
            }
        }
    })?;

    console.serve(|action| server.act(action).map_err(|error| error.to_string()));
    console.close(|| {
        // Wait for the thread that writes the tracks, so that it cannot overwrite the final file.
        let server = sole_owner(server);
        let written = folder.write_tracks(&server);
        drop(server);
        let _ = reporter.join();
        written
    })
}

impl Args {
    fn scenario(&self) -> Result<Scenario, Failure> {
        let loaded = self.scenario.as_ref().map(Scenario::load).transpose();
        let mut scenario = loaded.map_err(Failure::input)?.unwrap_or_default();
        let network = &mut scenario.network;
        network.loss = self.loss.unwrap_or(network.loss);
        network.delay = self.delay.unwrap_or(network.delay);
        network.jitter = self.jitter.unwrap_or(network.jitter);
        scenario.seed = self.seed.unwrap_or(scenario.seed);
        Ok(scenario)
    }
}

fn explain(error: ServerError) -> Failure {
    match error {
        ServerError::Unspecified(_) | ServerError::Bind { .. } => {
            Failure::input(format!("--listen: {error}"))
        }
        ServerError::Scenario(_) => Failure::input(error),
        _ => Failure::other(error),
    }
}

fn announce(printer: &Printer, server: &Server, configs: &[PathBuf]) {
    let (sip, radio) = (server.addresses().sip, server.radio_address());
    let url = server.addresses().config_url.as_deref().unwrap_or_default();
    let configs: Vec<_> = configs.iter().map(|path| path.display().to_string()).collect();
    let notice = "This is a test system (YJ/T 43.2 clause 14), not a production server.";
    let event = json!({
        "event": "listening", "notice": notice,
        "sip": sip, "radio": radio, "config_url": url, "configs": configs,
    });
    printer.snapshot(&event, || {
        let mut lines = vec![
            notice.to_owned(),
            format!("  SIP             {sip}, UDP"),
            format!("  ePDT radio      {radio}, TCP"),
            format!("  configurations  {url}"),
            "Each user has a ready configuration. Start terminals in other windows:".into(),
        ];
        lines.extend(configs.iter().take(2).map(|path| format!("  epoc run --config {path}")));
        lines.push("Type `help` for the dispatcher's actions, or `quit`.".into());
        lines
    });
}

fn write_tracks_on_change(movements: &Receiver<()>, server: &Weak<Server>, folder: &Folder) {
    for () in movements {
        if let Some(Err(failure)) = server.upgrade().map(|server| folder.write_tracks(&server)) {
            tracing::warn!("{failure}");
        }
        thread::sleep(TRACKS_PERIOD);
    }
}

fn sole_owner(mut server: Arc<Server>) -> Server {
    loop {
        match Arc::try_unwrap(server) {
            Ok(server) => return server,
            Err(shared) => server = shared,
        }
        thread::sleep(Duration::from_millis(1));
    }
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let text = text.trim().replace("localhost", "127.0.0.1");
    let with_no_port = || text.parse::<IpAddr>().map(|ip| (ip, SIP_PORT).into());
    let with_no_host = || text.parse().map(|port: u16| (Ipv4Addr::LOCALHOST, port).into()).ok();
    let address = text.parse().or_else(|_| with_no_port()).ok().or_else(with_no_host);
    address.ok_or("write an IP address of this machine and a port, such as 127.0.0.1:5060")
}

fn share(text: &str) -> Result<f64, &'static str> {
    let (digits, whole) = text.strip_suffix('%').map_or((text, 1.0), |digits| (digits, 100.0));
    let share = digits.trim().parse::<f64>().ok().map(|part| part / whole);
    share
        .filter(|share| (0.0..=1.0).contains(share))
        .ok_or("write 0 to 1, or a percentage such as 5%")
}

fn milliseconds(text: &str) -> Result<Duration, &'static str> {
    let ms = text.trim_end_matches("ms").trim().parse::<u16>();
    ms.map(|ms| Duration::from_millis(ms.into()))
        .map_err(|_| "write whole milliseconds, 0 to 65535")
}
