//! Bytes in a user's encoding, read as UTF-8. Nothing is ever replaced or guessed.

use std::io::{self, BufRead, BufReader, Chain, Cursor, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

const CHUNK_BYTES: usize = 64 << 10;

pub struct Text<R> {
    bytes: BufReader<Chain<Cursor<Vec<u8>>, R>>,
    decoder: Decoder,
    decoded: Cursor<Vec<u8>>,
    line: usize,
    ended: bool,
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
            [_, 0, ..] => UTF_16LE,
            [0, _, ..] => UTF_16BE,
            _ => UTF_8,
        };
        let bytes = BufReader::with_capacity(CHUNK_BYTES, Cursor::new(start).chain(bytes));
        let decoder = named.unwrap_or(encoding).new_decoder();
        Ok(Self { bytes, decoder, decoded: Cursor::default(), line: 1, ended: false })
    }

    fn decode(&mut self) -> io::Result<()> {
        let bytes = self.bytes.fill_buf()?;
        self.ended = bytes.is_empty();
        self.decoded.set_position(0);
        let text = self.decoded.get_mut();
        text.resize(CHUNK_BYTES, 0);
        let (outcome, read, written) = self.decoder.decode_to_utf8_without_replacement(bytes, text, self.ended);
        self.bytes.consume(read);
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
