//! A server on loopback that is correct except for the one fault that a test injects.

use std::{
    fs,
    net::{SocketAddr, UdpSocket},
    path::PathBuf,
    sync::{Arc, Weak},
    thread,
    time::Duration,
};

use epoc_wire::{
    floor::FloorProtocol,
    sip::{Message, Method, Request, Response},
};
use tempfile::TempDir;

use crate::rig::{ALPHA, GROUP};

/// Floor messages as RTCP APP packets: a subtype, a length, an SSRC and the protocol's name.
pub(crate) const TBCP_IDLE: &[u8] = b"\x85\xCC\0\x02ssrcPoC1";
pub(crate) const MCPTT_IDLE: &[u8] = b"\x85\xCC\0\x02ssrcMCPT";
pub(crate) const TBCP_DENY_LISTEN_ONLY: &[u8] = b"\x83\xCC\0\x03ssrcPoC1\x05\0\0\0";

pub(crate) struct Mock {
    pub(crate) address: SocketAddr,
    pub(crate) folder: TempDir,
    /// The mock's threads end when these are dropped.
    _sockets: [Arc<UdpSocket>; 2],
}

/// What the mock does with a request.
pub(crate) enum Reaction {
    Answer(Response),
    /// From this other address on loopback.
    AnswerFrom(&'static str, Response),
    Send(Vec<u8>),
    Ignore,
}

impl Mock {
    /// `fault` gets each request, and the response that a correct server would send.
    pub(crate) fn start(fault: impl Fn(&Request, Response) -> Reaction + Send + 'static) -> Self {
        Self::with_floor(Some(TBCP_IDLE), fault)
    }

    /// `floor` answers every floor message.
    pub(crate) fn with_floor(
        floor: Option<&'static [u8]>,
        fault: impl Fn(&Request, Response) -> Reaction + Send + 'static,
    ) -> Self {
        let sockets = [(); 2].map(|()| Arc::new(UdpSocket::bind("127.0.0.1:0").unwrap()));
        let [address, media] = sockets.each_ref().map(|socket| socket.local_addr().unwrap());
        serve(&sockets[0], move |socket, from, bytes| {
            let Ok(Message::Request(mut request)) = Message::parse(bytes) else { return };
            if request.method == Method::Ack {
                return;
            }
            request.headers.stamp_via(from);
            let _ = match fault(&request, correct_response(&request, address, media.port())) {
                Reaction::Answer(response) => socket.send_to(&response.to_bytes(), from),
                Reaction::AnswerFrom(ip, response) => {
                    UdpSocket::bind((ip, 0)).unwrap().send_to(&response.to_bytes(), from)
                }
                Reaction::Send(bytes) => socket.send_to(&bytes, from),
                Reaction::Ignore => Ok(0),
            };
        });
        serve(&sockets[1], move |socket, from, bytes| {
            if let Some(answer) = floor
                && FloorProtocol::Tbcp.decode(bytes).any(|packet| packet.is_ok())
            {
                let _ = socket.send_to(answer, from);
            }
        });
        Self { address, folder: TempDir::new().unwrap(), _sockets: sockets }
    }

    /// `more` holds lines such as `security.key = "…"`, which replace those of the same key.
    pub(crate) fn config(&self, more: &str) -> PathBuf {
        let address = self.address;
        let usual = format!(
            "account.number = '{ALPHA}'\naccount.group = '{GROUP}'\nserver.address = '{address}'\n\
             audio.input = 'none'\naudio.output = 'none'"
        );
        let is_kept = |line: &&str| !more.contains(line.split(' ').next().unwrap());
        let lines: Vec<_> = usual.lines().filter(is_kept).chain(more.lines()).collect();
        let path = self.folder.path().join("epoc.toml");
        fs::write(&path, lines.join("\n")).unwrap();
        path
    }
}

fn correct_response(request: &Request, address: SocketAddr, media: u16) -> Response {
    let response = request.response(200).with_to_tag("mock");
    match request.method {
        Method::Register => response.with("Ptt-Extension", "pttRegister"),
        Method::Invite => {
            let sdp = format!(
                "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
                 m=audio {media} RTP/AVP 8\r\nm=application {media} udp TBCP\r\n"
            );
            let response = response.with("Contact", format!("<sip:{address}>"));
            response.with("Ptt-Extension", "pttAccept").with_body("application/sdp", sdp)
        }
        _ => response,
    }
}

fn serve(socket: &Arc<UdpSocket>, handle: impl Fn(&UdpSocket, SocketAddr, &[u8]) + Send + 'static) {
    socket.set_read_timeout(Some(Duration::from_millis(200))).unwrap();
    let (socket, mut buffer): (Weak<_>, _) = (Arc::downgrade(socket), [0; 4096]);
    thread::spawn(move || {
        while let Some(socket) = socket.upgrade() {
            if let Ok((length, from)) = socket.recv_from(&mut buffer) {
                handle(&socket, from, &buffer[..length]);
            }
        }
    });
}
