//! Counts what is in one file, a piece at a time, so that its size does not matter.

use std::fs::File;
use std::io::{self, Read};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wfhost_sdk::{Result, activity};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    #[default]
    Empty,
    Text,
    /// Text in some other encoding.
    NotUtf8,
    /// It has a zero byte.
    Binary,
    Unreadable,
}

#[derive(Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Measured {
    pub path: String,
    pub kind: Kind,
    pub bytes: u64,
    /// Line feeds, as `wc -l` counts. None for a binary file.
    pub lines: u64,
    /// Stretches between ASCII white space. None for a binary file.
    pub words: u64,
}

/// Counts a file's bytes, lines and words, and tells text from the rest.
#[activity]
pub fn measure(folder: String, path: String) -> Result<Measured> {
    let shown = path.strip_prefix(&folder).unwrap_or(&path).trim_start_matches('/').to_owned();
    let counted = match File::open(&path) {
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
            Measured { kind: Kind::Unreadable, ..Measured::default() }
        }
        file => count(file?)?,
    };
    Ok(Measured { path: shown, ..counted })
}

fn count(mut file: impl Read) -> io::Result<Measured> {
    let (mut found, mut in_word) = (Measured::default(), false);
    // Begins with the bytes of a character that the last piece ended in the middle of.
    let mut piece = Vec::with_capacity(256 << 10);
    loop {
        let carried = piece.len();
        if file.by_ref().take(256 << 10).read_to_end(&mut piece)? == 0 {
            found.kind = if found.kind == Kind::Text && carried > 0 { Kind::NotUtf8 } else { found.kind };
            return Ok(if found.kind == Kind::Binary { Measured { lines: 0, words: 0, ..found } } else { found });
        }
        let new = &piece[carried..];
        found.bytes += new.len() as u64;
        if found.kind == Kind::Binary || new.contains(&0) {
            found.kind = Kind::Binary;
            piece.clear();
            continue;
        }
        for &byte in new {
            let is_space = matches!(byte, b' ' | b'\t'..=b'\r');
            found.lines += u64::from(byte == b'\n');
            found.words += u64::from(!is_space && !in_word);
            in_word = !is_space;
        }
        let (whole, is_valid) = std::str::from_utf8(&piece)
            .map_or_else(|error| (error.valid_up_to(), error.error_len().is_none()), |_| (piece.len(), true));
        found.kind = if is_valid && found.kind != Kind::NotUtf8 { Kind::Text } else { Kind::NotUtf8 };
        piece.drain(..if is_valid { whole } else { piece.len() });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn counted(bytes: &[u8]) -> (Kind, u64, u64, u64) {
        let Measured { kind, bytes, lines, words, .. } = count(bytes).unwrap();
        (kind, bytes, lines, words)
    }

    #[test]
    fn each_kind_of_file_is_told_and_counted() {
        assert_eq!(counted(b""), (Kind::Empty, 0, 0, 0));
        assert_eq!(counted(b"one two\r\n three"), (Kind::Text, 15, 1, 3));
        assert_eq!(counted(b"caf\xe9 noir\n"), (Kind::NotUtf8, 10, 1, 2));
        assert_eq!(counted(b"cut \xc3"), (Kind::NotUtf8, 5, 0, 2));
        assert_eq!(counted(b"a b\n\0"), (Kind::Binary, 5, 0, 0));
    }

    #[test]
    fn a_character_may_straddle_two_pieces() {
        assert_eq!(counted(format!("a{}", "é".repeat(200_000)).as_bytes()), (Kind::Text, 400_001, 0, 1));
    }
}
