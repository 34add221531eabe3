//! An invite link as a QR code, drawn with block characters.

use std::io::{self, IsTerminal, Write};

use qrcode::render::unicode::Dense1x2;
use qrcode::{EcLevel, QrCode};

use super::output::note;

/// Fixed colours, since many scanners cannot read the inverse that a light theme would give.
const WHITE_ON_BLACK: (&str, &str) = ("\x1b[97;40m", "\x1b[0m");

/// Draws on stderr, so that stdout holds the link alone.
pub fn draw(link: &str) {
    let Some(picture) = render(link) else {
        return note("The link is too long for a QR code; share fewer collections or relays at once.");
    };
    let width = picture.lines().next().map_or(0, |line| line.chars().count());
    if rustix::termios::tcgetwinsize(io::stderr()).is_ok_and(|size| (1..width).contains(&size.ws_col.into())) {
        return note(format_args!("The QR code is left out: it needs a window of {width} columns."));
    }
    let coloured = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let (on, off) = if coloured { WHITE_ON_BLACK } else { ("", "") };
    let lines: String = picture.lines().map(|line| format!("{on}{line}{off}\n")).collect();
    let _ = io::stderr().write_all(lines.as_bytes());
}

fn render(link: &str) -> Option<String> {
    // A link's case does not matter, and capitals take 5.5 bits each instead of 8.
    let (scheme, fragment) = link.split_once('#')?;
    let text = format!("{scheme}#{}", fragment.to_ascii_uppercase());
    let code = QrCode::with_error_correction_level(text, EcLevel::L).ok()?;
    Some(code.render::<Dense1x2>().dark_color(Dense1x2::Light).light_color(Dense1x2::Dark).build())
}
