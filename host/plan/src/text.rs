//! Text as editors save it, and text that is safe to show.

use std::borrow::Cow;

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and makes every line end in `\n`.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => return Err("it is UTF-32; save it as UTF-8".into()),
        [0xEF, 0xBB, 0xBF, rest @ ..] => utf8(rest)?,
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes)?,
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes)?,
        [1..=0x7F, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0, 1..=0x7F, 0, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => utf8(bytes)?,
    };
    Ok(if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text })
}

fn utf8(bytes: &[u8]) -> Result<String, String> {
    std::str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
        let at = error.valid_up_to();
        let line = bytes[..at].iter().filter(|&&byte| byte == b'\n').count() + 1;
        format!(
            "line {line} has the byte 0x{:02X}, which is not UTF-8; if the file is in a legacy code page, save it as UTF-8",
            bytes[at]
        )
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, odd) = bytes.as_chunks::<2>();
    let text = char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<String, _>>().ok();
    text.filter(|_| odd.is_empty()).ok_or_else(|| "it is damaged UTF-16; save it as UTF-8".into())
}

/// Spells out the characters that could move a terminal's cursor or reorder its text. Line feeds and tabs stay.
pub fn escape_controls(text: &str) -> Cow<'_, str> {
    let unsafe_char = |c: char| {
        (c.is_control() && c != '\n' && c != '\t') || matches!(c, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
    };
    if !text.contains(unsafe_char) {
        return text.into();
    }
    let mut safe = String::with_capacity(text.len() + 16);
    for c in text.chars() {
        if unsafe_char(c) { safe.extend(c.escape_default()) } else { safe.push(c) }
    }
    safe.into()
}

/// For a line that does not parse: what a word processor or a web page may have put in it.
pub fn stray_characters(line: &str) -> Option<&'static str> {
    if line.contains(['“', '”', '‘', '’', '„', '«']) {
        Some("these are curly quotes; use straight ones")
    } else if line.contains(['\u{A0}', '\u{200B}', '\u{FEFF}', '\u{202F}', '\u{3000}']) {
        Some("the line has a no-break or invisible space; use an ordinary one")
    } else {
        None
    }
}

/// The choice that `word` is most likely a slip for.
pub fn nearest<'a>(word: &str, choices: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let plain = |text: &str| text.chars().take(64).filter(|c| !"-_ ".contains(*c)).collect::<String>().to_lowercase();
    let word = plain(word);
    let scored = choices.into_iter().take(2000).map(|choice| (strsim::osa_distance(&word, &plain(choice)), choice));
    scored
        .min_by_key(|(distance, _)| *distance)
        .filter(|(distance, _)| *distance <= word.len().div_ceil(3))
        .map(|(_, c)| c)
}

/// A hint for a word that is none of `choices`: the nearest one, and the list.
pub fn suggest<'a>(word: &str, choices: impl IntoIterator<Item = &'a str>) -> String {
    const SHOWN: usize = 40;
    let choices: Vec<&str> = choices.into_iter().take(2000).collect();
    let more = if choices.len() > SHOWN { ", …" } else { "" };
    let list = choices[..choices.len().min(SHOWN)].join(", ");
    match nearest(word, choices.iter().copied()) {
        _ if choices.is_empty() => "there are none".to_owned(),
        Some(near) if choices.len() == 1 => format!("did you mean `{near}`?"),
        Some(near) => format!("did you mean `{near}`? The choices are: {list}{more}"),
        None => format!("the choices are: {list}{more}"),
    }
}
