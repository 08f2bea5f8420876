//! The one place where bytes become text.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use flate2::read::MultiGzDecoder;

use crate::files::failure::{Failure, Result, fail};
use crate::files::limits;

/// A whole file, in which every line ends with `\n`.
pub struct Text {
    /// What messages call the file.
    pub name: String,
    pub content: String,
    /// The first line that was not UTF-8, and was taken to be Windows-1252.
    pub guessed_line: Option<usize>,
    pub origin: Origin,
    /// Unless this is a table as it was saved: for each line below the header, its place in the source.
    pub source_lines: Vec<u32>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Table,
    /// From a format that fixes its columns, numbers and times.
    Converted,
    /// From columns in memory.
    Columns,
}

impl Text {
    /// Reads `path`, or standard input for `-`. A byte-order mark outranks `encoding`.
    pub fn read(path: &Path, encoding: Option<&'static Encoding>, most_bytes: usize) -> Result<Self> {
        let is_stdin = path == Path::new("-");
        let name = if is_stdin { "standard input".to_owned() } else { path.display().to_string() };
        let bytes = if is_stdin {
            read_unpacked(io::stdin().lock(), 0, most_bytes)
        } else {
            File::open(path).and_then(|file| read_unpacked(&file, file.metadata()?.len(), most_bytes))
        };
        let bytes = bytes.map_err(|error| Failure(format!("{name} cannot be read: {error}")))?;
        let (content, guessed_line) = decode(bytes, encoding, &name)?;
        Ok(Self { guessed_line, ..Self::new(name, content) })
    }

    pub fn new(name: String, mut content: String) -> Self {
        if content.contains('\r') {
            content = content.replace("\r\n", "\n").replace('\r', "\n");
        }
        Self { name, content, guessed_line: None, origin: Origin::Table, source_lines: Vec::new() }
    }

    pub fn source_line(&self, line: usize) -> usize {
        self.source_lines.get(line.wrapping_sub(2)).map_or(line, |&source| source as usize)
    }

    /// What messages call a source line.
    pub fn line_word(&self) -> &'static str {
        if self.origin == Origin::Columns { "row" } else { "line" }
    }

    /// The line, counted from one, that holds the byte at `offset`.
    pub fn line_at(&self, offset: usize) -> usize {
        line_after(&self.content.as_bytes()[..offset.min(self.content.len())])
    }
}

fn line_after(bytes: &[u8]) -> usize {
    1 + bytes.iter().filter(|&&byte| byte == b'\n').count()
}

fn read_unpacked(mut source: impl Read, stated_size: u64, most_bytes: usize) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    source.by_ref().take(2).read_to_end(&mut head)?;
    match head[..] {
        [0x1f, 0x8b] => read_within_limits(MultiGzDecoder::new(head.as_slice().chain(source)), 0, most_bytes),
        _ => read_within_limits(head.as_slice().chain(source), stated_size, most_bytes),
    }
}

/// Checks as it goes, so that an endless source is refused early.
fn read_within_limits(mut source: impl Read, stated_size: u64, most_bytes: usize) -> io::Result<Vec<u8>> {
    let too_large = || io::Error::other(format!("it is larger than the limit of {} MiB", most_bytes >> 20));
    if stated_size > most_bytes as u64 {
        return Err(too_large());
    }
    const PIECE: usize = limits::LINE_BYTES / 4;
    let no_memory = || io::Error::other("there is not enough memory for it; split it");
    let (mut bytes, mut line_start, mut lines, mut is_markup) = (Vec::new(), 0, 0, false);
    let is_line_end = |byte: &u8| matches!(byte, b'\n' | b'\r');
    loop {
        let before = bytes.len();
        let room = (stated_size as usize).saturating_sub(before) + PIECE;
        bytes.try_reserve(room).map_err(|_| no_memory())?;
        // A piece is shorter than the limit, so only a line that began before it can be too long.
        if source.by_ref().take(PIECE as u64).read_to_end(&mut bytes)? == 0 {
            // Decoding it and taking its rows apart needs about this much.
            return if limits::has_memory(3 * bytes.len() + 120 * lines) { Ok(bytes) } else { Err(no_memory()) };
        }
        let piece = &bytes[before..];
        if before == 0 {
            if let Some(kind) = binary_kind(piece) {
                return Err(io::Error::other(format!(
                    "it is {kind}, which is not read; unpack it, or save it as CSV or GPX"
                )));
            }
            // XML need not have line breaks.
            is_markup = piece.iter().find(|byte| byte.is_ascii_graphic()) == Some(&b'<');
        }
        lines += piece.iter().filter(|&&byte| byte == b'\n').count();
        if lines > limits::LINES && !is_markup {
            return Err(io::Error::other(format!("it has more than the limit of {} lines; split it", limits::LINES)));
        }
        if !is_markup
            && before + piece.iter().position(is_line_end).unwrap_or(piece.len()) - line_start > limits::LINE_BYTES
        {
            let (line, limit) = (line_after(&bytes[..line_start]), limits::LINE_BYTES >> 20);
            return Err(io::Error::other(format!("line {line} is longer than the limit of {limit} MiB")));
        }
        if bytes.len() > most_bytes {
            return Err(too_large());
        }
        line_start = piece.iter().rposition(is_line_end).map_or(line_start, |end| before + end + 1);
    }
}

fn binary_kind(bytes: &[u8]) -> Option<&'static str> {
    match bytes {
        [b'P', b'K', 3, 4, ..] => Some("a workbook, a KMZ file or a ZIP archive"),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => Some("an Excel workbook"),
        [0x1f, 0x8b, ..] => Some("compressed twice"),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => Some("compressed by Zstandard"),
        [0xfd, b'7', b'z', b'X', b'Z', ..] => Some("compressed by xz"),
        [b'B', b'Z', b'h', _, 0x31, 0x41, ..] => Some("compressed by bzip2"),
        [b'P', b'A', b'R', b'1', 0x15, ..] => Some("a Parquet file"),
        [0x89, b'H', b'D', b'F', ..] | [b'C', b'D', b'F', 1 | 2, ..] => Some("an HDF5 or NetCDF file"),
        [0x89, b'M', b'C', b'A', b'P', ..] => Some("an MCAP file"),
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Some("a NumPy file"),
        [0xb5, 0x62, 1..=0x30, ..] => Some("a u-blox UBX log"),
        [12 | 14, _, _, _, _, _, _, _, b'.', b'F', b'I', b'T', ..] => Some("a Garmin FIT file"),
        _ => [
            ("SQLite format", "an SQLite database"),
            ("MATLAB 5", "a MATLAB file"),
            ("#ROSBAG", "a ROS bag"),
            ("ULog\u{1}", "a PX4 ULog"),
            ("%PDF", "a PDF"),
        ]
        .into_iter()
        .find_map(|(mark, kind)| bytes.starts_with(mark.as_bytes()).then_some(kind)),
    }
}

/// Without a mark, UTF-16 shows by the zero beside each ASCII character.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let pairs = bytes.chunks_exact(2).take(200);
    let mostly =
        |zero: usize| 2 * pairs.clone().filter(|pair| pair[zero] == 0 && pair[1 - zero] != 0).count() > pairs.len();
    [(1, UTF_16LE), (0, UTF_16BE)].into_iter().find(|&(zero, _)| mostly(zero)).map(|(_, encoding)| encoding)
}

fn decode(mut bytes: Vec<u8>, stated: Option<&'static Encoding>, name: &str) -> Result<(String, Option<usize>)> {
    let marked = Encoding::for_bom(&bytes);
    bytes.drain(..marked.map_or(0, |(_, length)| length));
    let encoding = marked.map(|(encoding, _)| encoding).or_else(|| unmarked_utf16(&bytes)).or(stated);
    if let Some(encoding) = encoding.filter(|&encoding| encoding != UTF_8 || stated == Some(UTF_8)) {
        let (text, damaged) = encoding.decode_without_bom_handling(&bytes);
        if damaged {
            let line = line_after(&text.as_bytes()[..text.find('\u{fffd}').unwrap_or(0)]);
            fail!("{name}, line {line}: this is not {}; check `encoding` under [data]", encoding.name());
        }
        return Ok((text.into_owned(), None));
    }
    Ok(match String::from_utf8(bytes) {
        Ok(text) => (text, None),
        Err(error) => {
            let (bytes, mut text) = (error.as_bytes(), String::new());
            // Piece by piece, because a file edited on two systems may hold both encodings.
            for piece in bytes.utf8_chunks() {
                text.push_str(piece.valid());
                text.push_str(&WINDOWS_1252.decode_without_bom_handling(piece.invalid()).0);
            }
            (text, Some(line_after(&bytes[..error.utf8_error().valid_up_to()])))
        }
    })
}
