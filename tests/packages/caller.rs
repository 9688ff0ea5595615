//! A user's first program, which `scripts/test-packages` builds as a crate of its own.
//! One terminal talks, and the program succeeds once another terminal has heard it.

use std::{error::Error, fs, thread, time::Duration};

use epoc::{Config, Event, Events, Floor, Terminal};
use epoc_sim::{Scenario, Server};

fn main() -> Result<(), Box<dyn Error>> {
    let server = Server::start(Scenario::default(), "127.0.0.1:0".parse()?)?;
    fs::write("ca.pem", server.ca_pem())?;
    let (talker, mut talker_events) = join(&server, "32820200")?;
    let (_listener, mut listener_events) = join(&server, "32820201")?;

    talker.press()?;
    let is_grant = |event: &Event| matches!(event, Event::Floor(Floor::Granted { .. }));
    talker_events.find(is_grant).ok_or("the floor was not granted")?;
    thread::sleep(Duration::from_secs(1));
    talker.release()?;

    let is_voice = |event: &Event| matches!(event, Event::Heard(burst) if burst.packets > 0);
    println!("{:?}", listener_events.find(is_voice).ok_or("nothing was heard")?);
    Ok(())
}

fn join(server: &Server, number: &str) -> Result<(Terminal, Events), Box<dyn Error>> {
    let config = Config::parse(&server.terminal_config(number.parse()?, "ca.pem")?)?
        .set("audio.input", "none")?
        .set("audio.output", "none")?;
    let (terminal, mut events) = Terminal::start(config)?;
    let is_service = |event: &Event| matches!(event, Event::Bearer { bearer: Some(_), .. });
    events.find(is_service).ok_or("the terminal did not register")?;
    Ok((terminal, events))
}
