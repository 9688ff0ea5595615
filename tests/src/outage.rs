//! Faults of one path at a time: what a handset's links drop, without an error.

use std::time::Duration;

use epoc_engine::io::Socket;

use crate::{Direction, World};

/// A path between a handset and the network that can fail alone.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Path {
    /// The SIP port.
    Sip,
    /// The port of floor control and RTCP.
    Floor,
    /// The RTP port.
    Rtp,
    /// The port of location reports.
    Location,
    /// The cable to the radio module. The link protocol runs over it, and detects a long silence.
    Radio,
}

/// The directions in which a path fails.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Way {
    /// From the handset.
    Up,
    /// To the handset.
    Down,
    /// Both directions.
    Both,
}

/// The paths of one handset that are cut, each with the time at which it works again.
#[derive(Debug, Clone, Default)]
pub(crate) struct Outages(Vec<(Path, Way, Duration)>);

impl Path {
    /// Voice and floor control on cellular.
    pub const MEDIA: &[Self] = &[Self::Floor, Self::Rtp];
    /// Everything on cellular.
    pub const CELLULAR: &[Self] = &[Self::Sip, Self::Floor, Self::Rtp, Self::Location];

    pub(crate) fn of(socket: Socket) -> Self {
        match socket {
            Socket::Sip => Self::Sip,
            Socket::Floor(_) => Self::Floor,
            Socket::Rtp(_) => Self::Rtp,
            Socket::Location => Self::Location,
        }
    }
}

impl Outages {
    pub(crate) fn drops(&self, at: Duration, path: Path, direction: Direction) -> bool {
        let way = if direction == Direction::Up { Way::Up } else { Way::Down };
        self.0.iter().any(|&(cut, ways, until)| {
            cut == path && at < until && (ways == way || ways == Way::Both)
        })
    }
}

impl World {
    /// Drops all that is sent on these paths of a handset, until [`heal`](Self::heal).
    pub fn cut(&mut self, index: usize, paths: &[Path], way: Way) {
        self.cut_for(index, paths, way, Duration::MAX);
    }

    /// Drops all that is sent on these paths of a handset, for this long. It lets no time pass.
    pub fn cut_for(&mut self, index: usize, paths: &[Path], way: Way, time: Duration) {
        let now = self.elapsed();
        let Outages(outages) = &mut self[index].outages;
        outages.retain(|&(.., until)| now < until);
        outages.extend(paths.iter().map(|&path| (path, way, now.saturating_add(time))));
    }

    /// Ends every cut of a handset's paths.
    pub fn heal(&mut self, index: usize) {
        self[index].outages = Outages::default();
    }
}
