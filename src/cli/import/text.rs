//! Bytes in a user's encoding, read as UTF-8. Nothing is ever replaced.

use std::io::{self, BufRead, Chain, Cursor, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::cli::output::note;

const CHUNK_BYTES: usize = 64 << 10;

pub struct Text<R> {
    bytes: Chain<Cursor<Vec<u8>>, R>,
    decoder: Decoder,
    decoded: Cursor<Vec<u8>>,
    line: usize,
    ended: bool,
    /// Whether the first bytes beyond ASCII may still show that this is Windows-1252.
    is_undecided: bool,
}

impl<R: Read> Text<R> {
    /// A byte-order mark overrules `named`.
    pub fn new(mut bytes: R, named: Option<&'static Encoding>) -> io::Result<Self> {
        let mut start = Vec::new();
        bytes.by_ref().take(4).read_to_end(&mut start)?;
        let encoding = match start[..] {
            [0xff, 0xfe, 0, 0] | [0, 0, ..] | [_, 0, 0, 0] => {
                return Err(refuse("it is UTF-32 or not text; save it as UTF-8"));
            }
            [0x1f, 0x8b, ..] | [b'P', b'K', 3, 4] => return Err(refuse("it is compressed; unpack it first")),
            [0xd0, 0xcf, 0x11, 0xe0] => return Err(refuse("it is an old or protected workbook; save it as .xlsx")),
            [_, 0, ..] | [0xff, 0xfe, ..] => UTF_16LE,
            [0, _, ..] | [0xfe, 0xff, ..] => UTF_16BE,
            _ => UTF_8,
        };
        let (bytes, decoder) = (Cursor::new(start).chain(bytes), named.unwrap_or(encoding).new_decoder());
        Ok(Self { bytes, decoder, decoded: Cursor::default(), line: 1, ended: false, is_undecided: false })
    }

    /// Like [`Self::new`], but text that is not UTF-8 and looks Western is read as Windows-1252, with a note.
    pub fn or_western(bytes: R, named: Option<&'static Encoding>) -> io::Result<Self> {
        let text = Self::new(bytes, named)?;
        Ok(Self { is_undecided: named.is_none() && text.decoder.encoding() == UTF_8, ..text })
    }

    fn decide(&mut self, bytes: &mut Vec<u8>) -> io::Result<()> {
        let ascii = Encoding::ascii_valid_up_to(bytes);
        if ascii == bytes.len() {
            return Ok(());
        }
        self.is_undecided = false;
        // The first character must not be cut off by the chunk's end.
        self.bytes.by_ref().take(3).read_to_end(bytes)?;
        // Other scripts spell whole words beyond ASCII, and other code pages use the bytes that this one lacks.
        let is_foreign = bytes.split(u8::is_ascii).any(|run| run.len() > 3)
            || bytes.iter().any(|byte| matches!(byte, 0x81 | 0x8d | 0x8f | 0x90 | 0x9d));
        // UTF-8 with one stray byte would come out garbled throughout.
        let has_utf8 = bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
        if !has_utf8 && !is_foreign {
            note("The text is not UTF-8, so it is read as Windows-1252. --encoding names another.");
            self.decoder = WINDOWS_1252.new_decoder_without_bom_handling();
        }
        Ok(())
    }

    fn decode(&mut self) -> io::Result<()> {
        let mut bytes = Vec::with_capacity(CHUNK_BYTES);
        self.ended = self.bytes.by_ref().take(CHUNK_BYTES as u64).read_to_end(&mut bytes)? < CHUNK_BYTES;
        if self.is_undecided {
            self.decide(&mut bytes)?;
        }
        self.decoded.set_position(0);
        let text = self.decoded.get_mut();
        let room = self.decoder.max_utf8_buffer_length_without_replacement(bytes.len());
        text.resize(room.ok_or(io::ErrorKind::OutOfMemory)?, 0);
        let (outcome, _, written) = self.decoder.decode_to_utf8_without_replacement(&bytes, text, self.ended);
        text.truncate(written);
        self.line += memchr::memchr_iter(b'\n', text).count();
        if let DecoderResult::Malformed(..) = outcome {
            let (line, encoding) = (self.line, self.decoder.encoding().name());
            let remedy = "save it as UTF-8, or give `import` its encoding, as in --encoding windows-1252";
            return Err(refuse(&format!("line {line} is not {encoding} text; {remedy}")));
        }
        Ok(())
    }
}

impl<R: Read> Read for Text<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.decoded.fill_buf()?.is_empty() && !self.ended {
            self.decode()?;
        }
        self.decoded.read(out)
    }
}

fn refuse(message: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, message)
}
