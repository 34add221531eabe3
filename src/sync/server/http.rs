//! A connection's first request: a WebSocket upgrade, or a question about the relay (NIP-11).

use std::io;

use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimePrinter;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::Role;

use super::limits::{MAX_FRAME_BYTES, information};
use crate::sync::dial::socket_config;

const MAX_HEAD_BYTES: usize = 8 << 10;
const TEXT: &str = "text/plain; charset=utf-8";
const NOSTR: &str = "application/nostr+json";

/// Returns the socket and the host that the client asked for, or `None` after a plain answer.
pub(super) async fn greet(
    mut stream: TcpStream,
    full: bool,
) -> io::Result<Option<(WebSocketStream<TcpStream>, String)>> {
    stream.set_nodelay(true)?;
    let (mut bytes, mut filled) = (vec![0; MAX_HEAD_BYTES], 0);
    let (status, kind, body) = loop {
        match stream.read(&mut bytes[filled..]).await? {
            0 => return Ok(None),
            read => filled += read,
        }
        let mut headers = [httparse::EMPTY_HEADER; 64];
        let mut request = httparse::Request::new(&mut headers);
        let end = match request.parse(&bytes[..filled]) {
            Ok(httparse::Status::Complete(end)) => end,
            Ok(httparse::Status::Partial) if filled < MAX_HEAD_BYTES => continue,
            _ => break ("400 Bad Request", TEXT, "This is not a short HTTP request.\n".to_owned()),
        };
        let header = |name: &str| {
            let found = request.headers.iter().find(|header| header.name.eq_ignore_ascii_case(name));
            found.and_then(|header| str::from_utf8(header.value).ok()).unwrap_or_default()
        };
        match request.method {
            Some("GET") => {}
            Some("OPTIONS") => break ("200 OK", TEXT, String::new()),
            _ => break ("405 Method Not Allowed", TEXT, String::new()),
        }
        if !header("upgrade").eq_ignore_ascii_case("websocket") {
            if header("accept").contains(NOSTR) {
                break ("200 OK", NOSTR, information().to_string());
            }
            break ("200 OK", TEXT, "This is a Nostr relay. Add its address with `hearth relay add`.\n".to_owned());
        }
        let key = header("sec-websocket-key");
        if key.is_empty() || header("sec-websocket-version") != "13" {
            break ("400 Bad Request", TEXT, "This relay speaks version 13 of WebSocket.\n".to_owned());
        }
        if full {
            break ("503 Service Unavailable", TEXT, "This relay has too many connections; try later.\n".to_owned());
        }
        let accept = derive_accept_key(key.as_bytes());
        let answer = format!(
            "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\
             Sec-WebSocket-Accept: {accept}\r\n\r\n"
        );
        stream.write_all(answer.as_bytes()).await?;
        let (early, config) = (bytes[end..filled].to_vec(), Some(socket_config(MAX_FRAME_BYTES)));
        let socket = WebSocketStream::from_partially_read(stream, early, Role::Server, config).await;
        return Ok(Some((socket, header("host").to_owned())));
    };
    let date = DateTimePrinter::new().timestamp_to_rfc9110_string(&Timestamp::now()).map_err(io::Error::other)?;
    let answer = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {kind}\r\nContent-Length: {}\r\nConnection: close\r\nVary: Accept\r\n\
         Allow: GET, OPTIONS\r\nAccess-Control-Allow-Origin: *\r\nAccess-Control-Allow-Headers: *\r\n\
         Access-Control-Allow-Methods: GET, OPTIONS\r\nDate: {date}\r\n\r\n{body}",
        body.len()
    );
    stream.write_all(answer.as_bytes()).await?;
    hang_up(&mut stream).await.map(|()| None)
}

/// Closing over unread bytes would reset the connection, and take the last words with it.
/// The caller sets the time limit.
pub(super) async fn hang_up(stream: &mut TcpStream) -> io::Result<()> {
    stream.shutdown().await?;
    tokio::io::copy(stream, &mut tokio::io::sink()).await.map(drop)
}
