//! The one place where bytes become text.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::failure::{Failure, Result, fail};
use crate::limits;

/// A whole file, in which every line ends with `\n`.
pub struct Text {
    /// What messages call the file.
    pub name: String,
    pub content: String,
    /// The first line that was not UTF-8, and was taken to be Windows-1252.
    pub guessed_line: Option<usize>,
}

impl Text {
    /// Reads `path`, or standard input for `-`. A byte-order mark outranks `encoding`.
    pub fn read(path: &Path, encoding: Option<&'static Encoding>, most_bytes: usize) -> Result<Self> {
        let is_stdin = path == Path::new("-");
        let name = if is_stdin { "standard input".to_owned() } else { path.display().to_string() };
        let bytes = if is_stdin {
            read_within_limits(io::stdin().lock(), 0, most_bytes)
        } else {
            File::open(path).and_then(|file| read_within_limits(&file, file.metadata()?.len(), most_bytes))
        };
        let bytes = bytes.map_err(|error| Failure(format!("{name} cannot be read: {error}")))?;
        if let Some(kind) = binary_kind(&bytes) {
            fail!("{name} is {kind}, not text; unpack it, or save it as CSV");
        }
        let (mut content, guessed_line) = decode(bytes, encoding, &name)?;
        if content.contains('\r') {
            content = content.replace("\r\n", "\n").replace('\r', "\n");
        }
        Ok(Self { name, content, guessed_line })
    }

    /// The line, counted from one, that holds the byte at `offset`.
    pub fn line_at(&self, offset: usize) -> usize {
        line_after(&self.content.as_bytes()[..offset.min(self.content.len())])
    }
}

fn line_after(bytes: &[u8]) -> usize {
    1 + bytes.iter().filter(|&&byte| byte == b'\n').count()
}

/// Checks as it goes, so that an endless source is refused early.
fn read_within_limits(mut source: impl Read, stated_size: u64, most_bytes: usize) -> io::Result<Vec<u8>> {
    let too_large = || io::Error::other(format!("it is larger than the limit of {} MiB", most_bytes >> 20));
    if stated_size > most_bytes as u64 {
        return Err(too_large());
    }
    let (mut bytes, mut line_start) = (Vec::with_capacity(stated_size as usize), 0);
    let is_line_end = |byte: &u8| matches!(byte, b'\n' | b'\r');
    loop {
        let before = bytes.len();
        // A piece is shorter than the limit, so only a line that began before it can be too long.
        if source.by_ref().take(limits::LINE_BYTES as u64 / 4).read_to_end(&mut bytes)? == 0 {
            return Ok(bytes);
        }
        let piece = &bytes[before..];
        if before + piece.iter().position(is_line_end).unwrap_or(piece.len()) - line_start > limits::LINE_BYTES {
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
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => Some("a workbook or an archive"),
        [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] => Some("compressed"),
        _ => None,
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
