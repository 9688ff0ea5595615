//! Reads WAV files, including the irregular ones that recorders and converters write.
//!
//! `hound` is not used: it refuses padded chunks, 64-bit samples and the lengths that streaming writers leave.

use std::{
    fs::File,
    io::{self, BufReader, Read},
    path::Path,
};

use rustix::fs::{Mode, OFlags};

use super::{
    RATE,
    resample::{RATES, Resampler},
};

const MAX_MINUTES: usize = 60;
const MAX_CHANNELS: u16 = 64;
/// How many chunks, such as tags and cover art, may come before the sound.
const MAX_CHUNKS: usize = 1000;

/// Reads a WAV file as 8000 Hz mono. A file that is 16-bit 8000 Hz mono already is read exactly.
pub fn read_wav(path: &Path) -> Result<Vec<i16>, WavError> {
    // A blocking open of a FIFO with no writer would never return.
    let open = || {
        let file = rustix::fs::open(
            path,
            OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC,
            Mode::empty(),
        )?;
        rustix::fs::fcntl_setfl(&file, OFlags::empty())?;
        io::Result::Ok(File::from(file))
    };
    decode(BufReader::new(open()?), MAX_MINUTES * 60 * RATE as usize)
}

/// Why a WAV file cannot be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum WavError {
    /// It cannot be opened or read.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// It is another kind of file.
    #[error("it is {0}, not a WAV file: save it as PCM WAV")]
    NotWav(&'static str),
    /// Its sound is coded in some other way than PCM.
    #[error("its sound is compressed (WAV format {0:#06x}): save it as PCM WAV")]
    Compressed(u16),
    /// Its header is invalid.
    #[error("it is damaged ({0}): save it again as PCM WAV")]
    Damaged(&'static str),
    /// Its sample rate is out of range.
    #[error("its sample rate is {0} Hz: convert it to between {low} and {high} Hz", low = RATES.start(), high = RATES.end())]
    Rate(u32),
    /// It is too long.
    #[error("it is longer than {MAX_MINUTES} minutes: cut it")]
    TooLong,
}

fn decode(mut file: impl Read, limit: usize) -> Result<Vec<i16>, WavError> {
    let riff = read_up_to(&mut file, 12)?;
    if !matches!(riff[..], [b'R', b'I', b'F', b'F', ..] | [b'R', b'F', b'6', b'4', ..])
        || riff.get(8..) != Some(b"WAVE")
    {
        return Err(WavError::NotWav(identify(&riff)));
    }
    let riff_length = u32::from_le_bytes([riff[4], riff[5], riff[6], riff[7]]);
    let (mut layout, mut offset, mut padded) = (None, 4, false);
    for _ in 0..MAX_CHUNKS {
        let (id, length) = chunk_header(&mut file, padded)?;
        offset += 8 + u64::from(padded);
        let mut body = file.by_ref().take(length.into());
        match &id {
            b"fmt " => layout = Some(Layout::parse(&read_up_to(&mut body, 40)?)?),
            b"data" => {
                let layout =
                    layout.ok_or(WavError::Damaged("its sound comes before its format"))?;
                // A writer that could not seek back leaves a data length of zero, or a huge one. A
                // recording that is really empty has a valid RIFF length, which counts the chunks
                // after it.
                let empty = u64::from(riff_length) > offset && riff_length < i32::MAX as u32;
                if length == u32::MAX || (length == 0 && !empty) {
                    body.set_limit(u64::MAX);
                }
                return layout.read(body, limit);
            }
            _ => {}
        }
        io::copy(&mut body, &mut io::sink())?;
        offset += u64::from(length);
        padded = length % 2 == 1;
    }
    Err(WavError::Damaged("too many chunks come before its sound"))
}

/// A chunk of odd length is followed by a zero, which some writers forget.
fn chunk_header(file: &mut impl Read, padded: bool) -> Result<([u8; 4], u32), WavError> {
    let mut header = read_up_to(file, 8)?;
    if padded && header.first().is_some_and(|byte| !byte.is_ascii_alphanumeric()) {
        header.remove(0);
        header.extend(read_up_to(file, 1)?);
    }
    match header[..] {
        [a, b, c, d, e, f, g, h] => Ok(([a, b, c, d], u32::from_le_bytes([e, f, g, h]))),
        _ => Err(WavError::Damaged("it ends before its sound begins")),
    }
}

fn read_up_to(file: &mut impl Read, count: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(count);
    file.take(count as u64).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Identifies the formats that are most often renamed to `.wav`.
fn identify(start: &[u8]) -> &'static str {
    match start {
        [] => "empty",
        [b'I', b'D', b'3', ..] | [0xFF, 0xE0..=0xFD, ..] => "MP3 or AAC",
        [b'O', b'g', b'g', b'S', ..] => "Ogg",
        [b'f', b'L', b'a', b'C', ..] => "FLAC",
        [b'F', b'O', b'R', b'M', ..] => "AIFF",
        [b'R', b'I', b'F', b'X', ..] => "big-endian RIFX",
        [b'#', b'!', b'A', b'M', b'R', ..] => "AMR",
        [_, _, _, _, b'f', b't', b'y', b'p', ..] => "MP4 or M4A",
        _ => "of an unknown kind",
    }
}

struct Layout {
    rate: u32,
    channels: usize,
    width: usize,
    /// Converts one sample's bytes to the scale of `i16`.
    value: fn(&[u8]) -> f32,
}

impl Layout {
    fn parse(format: &[u8]) -> Result<Self, WavError> {
        const PCM: u16 = 1;
        const FLOAT: u16 = 3;
        const EXTENSIBLE: u16 = 0xFFFE;
        let word = |at: usize| {
            let bytes = format.get(at..).and_then(<[u8]>::first_chunk);
            bytes
                .map(|bytes| u16::from_le_bytes(*bytes))
                .ok_or(WavError::Damaged("its format is cut short"))
        };
        let coding = if word(0)? == EXTENSIBLE { word(24)? } else { word(0)? };
        let (channels, rate) = (word(2)?, u32::from(word(4)?) | u32::from(word(6)?) << 16);
        if !(1..=MAX_CHANNELS).contains(&channels) {
            return Err(WavError::Damaged("it must have 1 to 64 channels"));
        }
        let width = usize::from(word(14)?.div_ceil(8).max(word(12)? / channels));
        let value: fn(&[u8]) -> f32 = match (coding, width) {
            (PCM, 1) => |bytes| (f32::from(bytes[0]) - 128.0) * 256.0,
            (PCM, 2) => |bytes| i16::from_le_bytes([bytes[0], bytes[1]]).into(),
            (PCM, 3) => {
                |bytes| i32::from_le_bytes([0, bytes[0], bytes[1], bytes[2]]) as f32 / 65536.0
            }
            (PCM, 4) => |bytes| i32::from_le_bytes(array(bytes)) as f32 / 65536.0,
            (FLOAT, 4) => |bytes| f32::from_le_bytes(array(bytes)) * 32768.0,
            (FLOAT, 8) => |bytes| f64::from_le_bytes(array(bytes)) as f32 * 32768.0,
            (PCM | FLOAT, _) => {
                return Err(WavError::Damaged("its samples have an impossible size"));
            }
            _ => return Err(WavError::Compressed(coding)),
        };
        if !RATES.contains(&rate) {
            return Err(WavError::Rate(rate));
        }
        Ok(Self { rate, channels: channels.into(), width, value })
    }

    fn read(&self, mut sound: impl Read, limit: usize) -> Result<Vec<i16>, WavError> {
        let frame = self.channels * self.width;
        let mix = |frame: &[u8]| {
            (frame.chunks_exact(self.width).map(self.value).sum::<f32>() / self.channels as f32)
                .round() as i16
        };
        let (mut resampler, mut pcm) = (Resampler::new(self.rate, RATE), Vec::new());
        loop {
            let bytes = read_up_to(&mut sound, 4096 * frame)?;
            if bytes.is_empty() {
                resampler.flush(&mut pcm);
                return Ok(pcm);
            }
            resampler.convert(&bytes.chunks_exact(frame).map(mix).collect::<Vec<_>>(), &mut pcm);
            if pcm.len() > limit {
                return Err(WavError::TooLong);
            }
        }
    }
}

fn array<const N: usize>(bytes: &[u8]) -> [u8; N] {
    std::array::from_fn(|at| bytes[at])
}

#[cfg(test)]
mod tests {
    use super::*;

    const SAMPLES: [i16; 5] = [0, 256, -256, 32512, -32768];

    fn chunk(id: &[u8], length: usize, body: &[u8]) -> Vec<u8> {
        [id, &(length as u32).to_le_bytes(), body].concat()
    }

    fn format(coding: u16, channels: u16, rate: u32, bits: u16) -> Vec<u8> {
        let words =
            [coding, channels, rate as u16, (rate >> 16) as u16, 0, 0, channels * bits / 8, bits];
        words.iter().flat_map(|word| word.to_le_bytes()).collect()
    }

    fn riff(chunks: &[&[u8]]) -> Vec<u8> {
        let body = [b"WAVE", &chunks.concat()[..]].concat();
        chunk(b"RIFF", body.len(), &body)
    }

    fn wav(format: &[u8], sound: &[u8]) -> Vec<u8> {
        riff(&[&chunk(b"fmt ", format.len(), format), &chunk(b"data", sound.len(), sound)])
    }

    fn plain() -> (Vec<u8>, Vec<u8>) {
        (
            chunk(b"fmt ", 16, &format(1, 1, 8000, 16)),
            SAMPLES.iter().flat_map(|it| it.to_le_bytes()).collect(),
        )
    }

    fn read(file: &[u8]) -> Vec<i16> {
        decode(file, 100_000).unwrap()
    }

    #[test]
    fn every_sample_format_reads_the_same() {
        type Write = fn(i16) -> Vec<u8>;
        let kinds: [(u16, u16, Write); 6] = [
            (1, 8, |it| vec![((it >> 8) + 128) as u8]),
            (1, 16, |it| it.to_le_bytes().into()),
            (1, 24, |it| (i32::from(it) << 16).to_le_bytes()[1..].into()),
            (1, 32, |it| (i32::from(it) << 16).to_le_bytes().into()),
            (3, 32, |it| (f32::from(it) / 32768.0).to_le_bytes().into()),
            (3, 64, |it| (f64::from(it) / 32768.0).to_le_bytes().into()),
        ];
        for (coding, bits, write) in kinds {
            for channels in [1, 2, 6] {
                let sound: Vec<u8> =
                    SAMPLES.iter().flat_map(|&it| write(it).repeat(channels.into())).collect();
                assert_eq!(read(&wav(&format(coding, channels, 8000, bits), &sound)), SAMPLES);
                let mut extensible = format(0xFFFE, channels, 8000, bits);
                extensible.extend([22, 0, bits as u8, 0, 0, 0, 0, 0, coding as u8]);
                extensible.resize(40, 0);
                assert_eq!(read(&wav(&extensible, &sound)), SAMPLES);
            }
        }
    }

    #[test]
    fn other_chunks_are_skipped_padded_or_not() {
        let (format, sound) = plain();
        for tag in [&b"abc\0"[..], b"abc"] {
            let tag = chunk(b"LIST", 3, tag);
            assert_eq!(
                read(&riff(&[&tag, &format, &tag, &chunk(b"data", 10, &sound), &tag])),
                SAMPLES
            );
        }
        assert_eq!(
            read(&riff(&[&format, &chunk(b"data", 0, &[]), &chunk(b"LIST", 4, b"abcd")])),
            [0; 0]
        );
    }

    #[test]
    fn a_streamed_header_reads_to_the_end() {
        let (format, sound) = plain();
        for (file, data) in [
            (0, 0),
            (36, 0),
            (0xFFFF_FFFF, 0),
            (0xFFFF_FFFF, 0xFFFF_FFFF),
            (0x7FFF_F024, 0x7FFF_F000),
        ] {
            let body = [b"WAVE", &format[..], &chunk(b"data", data, &sound), &[7]].concat();
            assert_eq!(read(&chunk(b"RIFF", file, &body)), SAMPLES, "{file} {data}");
        }
    }

    #[test]
    fn another_rate_keeps_its_length() {
        assert_eq!(read(&wav(&format(1, 2, 44_100, 16), &vec![0; 44_100 * 4])).len(), 8000);
    }

    #[test]
    fn what_is_not_pcm_wav_is_named() {
        let cases = [
            (Vec::new(), "it is empty"),
            (b"ID3\x04 and so on".to_vec(), "MP3"),
            (wav(&format(0x11, 1, 8000, 4), &[0; 8]), "compressed (WAV format 0x0011)"),
            (wav(&format(1, 0, 8000, 16), &[]), "channels"),
            (wav(&format(1, 1, 0, 16), &[]), "sample rate is 0 Hz"),
            (wav(&format(1, 1, 8000, 0), &[]), "impossible size"),
            (riff(&[&plain().0]), "ends before its sound"),
            (wav(&format(1, 1, 8000, 16), &[0; 202]), "longer than"),
        ];
        for (file, reason) in cases {
            let error = decode(&file[..], 100).unwrap_err().to_string();
            assert!(error.contains(reason), "{error}");
        }
    }

    #[test]
    fn damage_never_yields_more_sound_than_the_file_holds() {
        let file = wav(&format(1, 1, 8000, 16), &plain().1);
        for at in 0..file.len() {
            for byte in [0, 1, 0x7F, 0xFF] {
                let mut damaged = file.clone();
                damaged[at] = byte;
                for damaged in [&damaged[..], &damaged[..at]] {
                    assert!(decode(damaged, 1000).map_or(0, |pcm| pcm.len()) <= 20);
                }
            }
        }
    }
}
